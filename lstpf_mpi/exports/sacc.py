"""SACC files, which Firecrown, TXPipe and CosmoSIS read."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from ..support.arrays import Array
from ..support.errors import InputError
from .names import exported_names, without_accents
from .redshifts import on_one_grid
from .vector import ExportRequest, data_vector

_TYPES = {
    ("w", "lens"): "galaxy_density_xi",
    ("gamma_t", "lens"): "galaxy_shearDensity_xi_t",
    ("xi_minus", "source"): "galaxy_shear_xi_minus",
    ("xi_plus", "source"): "galaxy_shear_xi_plus",
    ("xi", "kappa"): "galaxy_convergence_xi",
    ("xi", "lens"): "galaxy_convergenceDensity_xi",
    ("gamma_t", "kappa"): "galaxy_shearConvergence_xi_t",
}
# Readers take a tracer's role from its place in a pair, which follows the words of the type.
# That is this order, and the reverse of a result's.
_QUANTITIES = {"source": "galaxy_shear", "kappa": "galaxy_convergence", "lens": "galaxy_density"}
_ANGLE_TAGS = {
    "theta_min": "sep_min",
    "theta_max": "sep_max",
    "theta_mean": "mean_sep",
    "theta_log_mean": "log_mean_sep",
}


def _spell(name: str) -> str:
    """FITS holds printable ASCII, and drops spaces at the end."""
    plain = without_accents(name).strip()
    if not (plain and plain.isascii() and plain.isprintable()):
        raise InputError(
            f"SACC holds only ASCII names, and {name!r} has no such spelling; number the tracers "
            "with --naming txpipe, or use --format table"
        )
    return plain


def _with_tracers(request: ExportRequest, names: dict[str, str]) -> Any:
    import sacc

    nz = dict(request.nz)
    if request.naming != "lstpf":
        for role in _QUANTITIES:
            known = [name for name in request.members(role) if name in nz]
            nz |= zip(known, on_one_grid([nz[name] for name in known]), strict=True)
    data = sacc.Sacc()
    for name, role in request.roles.items():
        if name in nz:
            data.add_tracer("NZ", names[name], *nz[name].T, quantity=_QUANTITIES[role])
        else:
            data.add_tracer("Misc", names[name], quantity=_QUANTITIES[role])
    return data


def _check_names_survive(request: ExportRequest, names: dict[str, str]) -> None:
    """Try the names on sacc itself: which long or odd ones it garbles depends on its version."""
    import sacc
    from astropy.io.fits import VerifyError

    trial = _with_tracers(request, names)
    for name in names.values():
        trial.add_data_point("galaxy_density_xi", (name, name), 0.0, theta=1.0)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            trial.save_fits(f"{folder}/names.sacc")
            found = sacc.Sacc.load_fits(f"{folder}/names.sacc")
            kept = set(found.tracers) & {point.tracers[0] for point in found.data}
        except (ValueError, KeyError, VerifyError):
            kept = set()
    if lost := [repr(name) for name, spelt in names.items() if spelt not in kept]:
        raise InputError(
            f"sacc cannot read back a file with the names {', '.join(lost)}; number the tracers "
            "with --naming txpipe"
        )


def _tags(request: ExportRequest) -> dict[str, Array]:
    """The edges are tags, not windows, since CosmoSIS refuses a window for each point."""
    tags = {"theta": request.arcmin(request.sep)}
    if bins := request.bin_columns:
        tags |= {tag: request.arcmin(bins[column]) for tag, column in _ANGLE_TAGS.items()}
        tags |= {"npair": bins["npairs"], "weight": bins["weight"]}
    if bins or request.naming == "txpipe":
        tags["error"] = request.error
    return tags


def write_sacc(request: ExportRequest, path: Path) -> None:
    solution, vector = request.solution, data_vector(request, _TYPES)
    names = exported_names(request.roles, request.naming, _spell, request.warnings)
    if request.naming == "lstpf":
        _check_names_survive(request, names)
    data, tags = _with_tracers(request, names), _tags(request)
    places = {name: list(_QUANTITIES).index(role) for name, role in request.roles.items()}
    for data_type, rows in vector.groups:
        for row in rows:
            pair = sorted((solution.tracer1[row], solution.tracer2[row]), key=places.__getitem__)
            data.add_data_point(
                data_type,
                tuple(names[name] for name in pair),
                float(solution.value[row]),
                **{tag: float(column[row]) for tag, column in tags.items()},
            )
    data.add_covariance(vector.covariance)
    data.metadata.update(
        basis=solution.basis, covariance=request.covariance_kind, creator="lstpf_mpi"
    )
    data.save_fits(str(path))
