"""SACC files, which Firecrown, TXPipe and CosmoSIS read."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..results.derived import DerivedSolution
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
    # Derived statistics. SACC has no types of its own for the pure modes.
    ("cosebis_e", "source"): "galaxy_shear_cosebi_ee",
    ("cosebis_b", "source"): "galaxy_shear_cosebi_bb",
    ("band_power_nn", "lens"): "galaxy_density_cl",
    ("band_power_ne", "lens"): "galaxy_shearDensity_cl_e",
    ("band_power_nb", "lens"): "galaxy_shearDensity_cl_b",
    ("band_power_e", "source"): "galaxy_shear_cl_ee",
    ("band_power_b", "source"): "galaxy_shear_cl_bb",
    ("band_power_scalar", "kappa"): "galaxy_convergence_cl",
    ("band_power_scalar", "lens"): "galaxy_convergenceDensity_cl",
    ("band_power_ne", "kappa"): "galaxy_shearConvergence_cl_e",
    ("band_power_nb", "kappa"): "galaxy_shearConvergence_cl_b",
    ("aperture_mass_e", "source"): "galaxy_shear_apmass2",
    ("aperture_mass_b", "source"): "galaxy_shear_apmass2_cross",
    ("aperture_mass_ne", "lens"): "galaxy_shearDensity_apmass",
    ("aperture_mass_nb", "lens"): "galaxy_shearDensity_apmass_cross",
    ("xi_plus_e", "source"): "galaxy_shear_xiPureE_plus",
    ("xi_plus_b", "source"): "galaxy_shear_xiPureB_plus",
    ("xi_minus_e", "source"): "galaxy_shear_xiPureE_minus",
    ("xi_minus_b", "source"): "galaxy_shear_xiPureB_minus",
    ("boost", "lens"): "galaxy_shearDensity_boost",
}
_WINDOW_POINTS = 400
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
    solution = request.solution
    if solution.mode_label in ("n", "ell"):
        low, high = (np.full(len(solution.sep), x) for x in request.arcmin(solution.edges[[0, -1]]))
        modes = solution.sep.astype(int) if solution.mode_label == "n" else solution.sep
        return {solution.mode_label: modes, "theta_min": low, "theta_max": high}
    tags = {"theta": request.arcmin(request.sep)}
    if bins := request.bin_columns:
        tags |= {tag: request.arcmin(bins[column]) for tag, column in _ANGLE_TAGS.items()}
        tags |= {"npair": bins["npairs"], "weight": bins["weight"]}
    if bins or request.naming == "txpipe":
        tags["error"] = request.error
    return tags


def _window_tags(
    request: ExportRequest, groups: list[tuple[str, Array]]
) -> dict[int, dict[str, Any]]:
    """Return each row's tags. Readers want one window for each type and pair of tracers."""
    import sacc

    solution = request.solution
    tags: dict[int, dict[str, Any]] = {}
    if isinstance(solution, DerivedSolution) or not request.has_windows:
        return {}
    intervals = solution.measurement.intervals
    sep = intervals.divided(_WINDOW_POINTS).edges
    window = solution.window(sep)
    for _, rows in groups:
        for run in np.split(rows, np.flatnonzero(np.diff(rows // solution.run_length)) + 1):
            shared = sacc.BandpowerWindow(request.arcmin(sep), window[run].T)
            tags |= {int(row): {"window": shared, "window_ind": n} for n, row in enumerate(run)}
    return tags


def write_sacc(request: ExportRequest, path: Path) -> None:
    solution, vector = request.solution, data_vector(request, _TYPES)
    names = exported_names(request.roles, request.naming, _spell, request.warnings)
    if request.naming == "lstpf":
        _check_names_survive(request, names)
    data, tags = _with_tracers(request, names), _tags(request)
    places = {name: list(_QUANTITIES).index(role) for name, role in request.roles.items()}
    windows = _window_tags(request, vector.groups)
    # SACC's spectra are C_ell, where ours have a factor ell**2.
    scales = solution.sep ** (-2.0 * (solution.mode_label == "ell"))
    for data_type, rows in vector.groups:
        for row in rows:
            pair = sorted((solution.tracer1[row], solution.tracer2[row]), key=places.__getitem__)
            data.add_data_point(
                data_type,
                tuple(names[name] for name in pair),
                float(solution.value[row] * scales[row]),
                **{tag: column[row].item() for tag, column in tags.items()},
                **windows.get(row, {}),
            )
    scales = scales[np.concatenate([rows for _, rows in vector.groups])]
    data.add_covariance(vector.covariance * np.outer(scales, scales))
    data.metadata.update(
        basis=solution.basis, covariance=request.covariance_kind, creator="lstpf_mpi"
    )
    data.save_fits(str(path))
