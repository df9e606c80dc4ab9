"""Text files of one pairing each: TreeCorr's columns, and OneCovariance's pair counts."""

from collections.abc import Iterator

import numpy as np

from ..model.fields import Field
from ..model.statistics.base import PLAIN
from ..support.arrays import Array
from ..support.errors import InputError
from .names import exported_names
from .table import as_one_word
from .vector import ExportRequest

# By the first statistic: TreeCorr's name, and its columns of values and of errors.
_TREECORR = {
    "xi_plus": (
        "GG",
        {"xip": "xi_plus", "xim": "xi_minus", "xip_im": "xi_plus_imag", "xim_im": "xi_minus_imag"},
        {"sigma_xip": "xi_plus", "sigma_xim": "xi_minus"},
    ),
    "gamma_t": ("NG", {"gamT": "gamma_t", "gamX": "gamma_x"}, {"sigma": "gamma_t"}),
    "gamma_t of a scalar": ("KG", {"kgamT": "gamma_t", "kgamX": "gamma_x"}, {"sigma": "gamma_t"}),
    "xi": ("NK", {"kappa": "xi"}, {"sigma": "xi"}),
    "xi of a scalar": ("KK", {"xi": "xi"}, {"sigma_xi": "xi"}),
    "w": ("NN", {"xi": "w"}, {"sigma_xi": "w"}),
}


def suffixes(request: ExportRequest) -> list[str]:
    """Return what tells the pairings' files apart; nothing if there is only one."""
    names = exported_names(
        request.roles, request.naming, lambda x: as_one_word(x).replace("/", "_"), request.warnings
    )
    pairings = [sums.pairing for sums in request.solution.measurement.sums]
    return [
        f"_{names[p.first.name]}_{names[p.second.name]}" * (len(pairings) > 1) for p in pairings
    ]


def _text(header: list[str], columns: dict[str, Array]) -> str:
    rows = (" ".join(f"{x:.16e}" for x in row) for row in zip(*columns.values(), strict=True))
    return "\n".join([*header, "# " + " ".join(columns), *rows]) + "\n"


def treecorr_tables(request: ExportRequest) -> Iterator[str]:
    if (
        request.covariance_kind == "gaussian"
        or request.solution.measurement.intervals.spacing != "log"
    ):
        raise InputError("TreeCorr's tables need log spacing, and errors that are not gaussian")
    pairing = request.solution.measurement.sums[0].pairing
    if pairing.family != PLAIN or pairing.slabs:
        raise InputError(f"TreeCorr has no table for {pairing.outputs[0]}; use --format table")
    bins = request.solution.as_bins()
    if request.solution.basis != "bin":
        request.warnings.append(
            "TreeCorr's columns are those of bins, so the table has the binned estimate"
        )
    binned, error, intervals = (
        bins.measurement.binned(),
        bins.error(request.covariance_kind),
        bins.measurement.intervals,
    )
    for sums in bins.measurement.sums:
        pairing, moments = sums.pairing, sums.total.moments
        if pairing.second.spin not in (0, 2) or pairing.first.spin not in (0, 2):
            raise InputError("TreeCorr's tables are written for spins 0 and 2; use --format table")
        is_scalar = pairing.first.components == 1 and not pairing.first.is_counts
        kind, values, errors = _TREECORR[pairing.statistics[0] + " of a scalar" * is_scalar]
        rows = {
            name: bins.select(name, pairing.first.name, pairing.second.name)
            for name in pairing.statistics
        }
        first = rows[pairing.statistics[0]]
        columns = {
            "r_nom": intervals.centres,
            "meanr": binned["mean_sep"][first],
            "meanlogr": np.log(binned["log_mean_sep"][first]),
        }
        columns |= {
            c: bins.value[rows[name]] if name in rows else np.zeros(len(first))
            for c, name in values.items()
        }
        columns |= {column: error[rows[name]] for column, name in errors.items()}
        weights = {"DD": "w", "RR": "weight", "DR": "data_weight"} if kind == "NN" else {}
        columns |= {
            column: moments[:, pairing.channels[name].start] for column, name in weights.items()
        }
        if weights and pairing.auto:  # either end of a pair may be the random one
            columns["DR"] = (columns["DR"] + moments[:, pairing.channels["random_w"].start]) / 2
        columns |= {} if weights else {"weight": binned["weight"][first]}
        coords = {"sphere": "spherical", "plane": "flat"}.get(intervals.geometry.name, "3d")
        config: dict[str, object] = {
            "min_sep": float(intervals.edges[0]),
            "max_sep": float(intervals.edges[-1]),
            "nbins": len(intervals),
        }
        config |= {"sep_units": intervals.units} if intervals.units else {}
        config |= {
            "coords": coords,
            "metric": "Arc" if intervals.metric == "arc" else "Euclidean",
            "corr": kind,
        }
        yield _text([f"## {config}"], columns | {"npairs": binned["npairs"][first]})


def pair_count_tables(request: ExportRequest) -> Iterator[str]:
    """The effective number is (sum of w w)**2 / (sum of w**2 w**2), over ordered pairs."""
    solution = request.solution
    if "typical_weights" not in solution.metadata or not solution.sep_units:
        raise InputError(
            "pair counts need separations that are angles, and a result of lstpf_mpi 0.2 or later"
        )

    def typical(field: Field) -> float:
        return float(solution.metadata["typical_weights"][field.name])

    for sums in solution.measurement.sums:
        pairing = sums.pairing
        weight = sums.total.moments[:, pairing.channels["weight"].start]
        effective = (1 + pairing.auto) * weight / typical(pairing.first) / typical(pairing.second)
        yield _text(
            [],
            {"theta": request.arcmin(solution.measurement.intervals.centres), "npairs": effective},
        )
