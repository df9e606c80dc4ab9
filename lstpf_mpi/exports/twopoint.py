"""The 2point FITS files of CosmoSIS."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Array
from .names import places_in_roles
from .redshifts import on_one_grid
from .vector import ExportRequest, data_vector


class _Type(NamedTuple):
    extension: str
    quantities: tuple[str, str]
    roles: tuple[str, str]


# Unlike SACC, this format has the lens first.
_TYPES = {
    ("xi_plus", "source"): _Type("xiP", ("G+R", "G+R"), ("source", "source")),
    ("xi_minus", "source"): _Type("xiM", ("G-R", "G-R"), ("source", "source")),
    ("gamma_t", "lens"): _Type("gammat", ("GPR", "G+R"), ("lens", "source")),
    ("w", "lens"): _Type("wtheta", ("GPR", "GPR"), ("lens", "lens")),
}
_KERNELS = {"source": "NZ_SOURCE", "lens": "NZ_LENS"}
# The reader keeps columns of other names only if they begin with XTRA_.
_ANGLE_COLUMNS = {
    "ANGLEMIN": "sep_min",
    "ANGLEMAX": "sep_max",
    "XTRA_MEAN_ANG": "mean_sep",
    "XTRA_LOG_MEAN_ANG": "log_mean_sep",
}


def _named(extension: str, request: ExportRequest) -> str:
    """KiDS's names are the default; DES's are the same in lower case."""
    return extension if request.naming == "lstpf" else extension.lower()


def _nz_extension(name: str, tables: list[Array]) -> Any:
    from astropy.io import fits

    tables = on_one_grid(tables)
    z = tables[0][:, 0]
    middles = (z[1:] + z[:-1]) / 2
    edges = np.r_[max(2 * z[0] - middles[0], 0), middles, 2 * z[-1] - middles[-1]]
    columns = {"Z_LOW": edges[:-1], "Z_MID": z, "Z_HIGH": edges[1:]}
    columns |= {f"BIN{n}": table[:, 1] for n, table in enumerate(tables, 1)}
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, "D", array=values) for key, values in columns.items()]
    )
    hdu.header.update(NZDATA=True, EXTNAME=name)
    return hdu


def _data_extension(
    request: ExportRequest, data_type: _Type, rows: Array, places: dict[str, int]
) -> Any:
    from astropy.io import fits

    solution, angles = request.solution, request.solution.measurement.basis.size
    bins = np.array(
        [
            [places[name] + 1 for name in names[rows]]
            for names in (solution.tracer1, solution.tracer2)
        ]
    )
    if data_type.roles[0] == data_type.roles[1]:  # scale cuts name the lower bin first
        bins.sort(axis=0)
    columns = [
        fits.Column("BIN1", "K", array=bins[0]),
        fits.Column("BIN2", "K", array=bins[1]),
        fits.Column("ANGBIN", "K", array=rows % angles + 1),
        fits.Column("VALUE", "D", array=solution.value[rows]),
        fits.Column("ANG", "D", array=request.arcmin(request.sep[rows]), unit="arcmin"),
    ]
    if binned := request.bin_columns:
        columns += [
            fits.Column(name, "D", array=request.arcmin(binned[column][rows]), unit="arcmin")
            for name, column in _ANGLE_COLUMNS.items()
        ]
        columns.append(fits.Column("NPAIRS", "D", array=binned["npairs"][rows]))
        columns.append(fits.Column("XTRA_WEIGHT", "D", array=binned["weight"][rows]))
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header.update({"2PTDATA": True, "EXTNAME": _named(data_type.extension, request)})
    for end, (quantity, role) in enumerate(
        zip(data_type.quantities, data_type.roles, strict=True), 1
    ):
        hdu.header[f"QUANT{end}"] = quantity
        hdu.header[f"KERNEL_{end}"] = _named(_KERNELS[role], request)
        hdu.header[f"N_ZBIN_{end}"] = len(request.members(role))
    hdu.header.update(WINDOWS="SAMPLE", N_ANG=angles)
    return hdu


def write_twopoint(request: ExportRequest, path: Path) -> None:
    from astropy.io import fits

    vector = data_vector(request, _TYPES)
    places = places_in_roles(request.roles, request.warnings)
    covariance = fits.ImageHDU(vector.covariance)
    covariance.header.update(COVDATA=True, EXTNAME="COVMAT")
    hdus, start = [fits.PrimaryHDU(), covariance], 0
    for number, (data_type, rows) in enumerate(vector.groups):
        covariance.header[f"STRT_{number}"] = start
        covariance.header[f"NAME_{number}"] = _named(data_type.extension, request)
        start += len(rows)
        hdus.append(_data_extension(request, data_type, rows, places))
    for role, kernel in _KERNELS.items():
        name, members = _named(kernel, request), request.members(role)
        tables = [request.nz[member] for member in members if member in request.nz]
        if 0 < len(tables) < len(members):
            request.warnings.append(f"{name} is left out, because it needs every bin's n(z)")
        elif tables:
            hdus.append(_nz_extension(name, tables))
    fits.HDUList(hdus).writeto(path)
