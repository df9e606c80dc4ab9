"""Data vectors for likelihoods: SACC, CosmoSIS 2point FITS and plain text."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimate.theory import PARITY_ODD
from ..intervals import RADIANS_PER
from ..report import Reporter
from .reference import bin_numbers, fields_of
from .result import Result

# By statistic, and whether the first tracer is counts.
_SACC_TYPES = {
    ("w", True): "galaxy_density_xi",
    ("gamma_t", True): "galaxy_shearDensity_xi_t",
    ("xi_minus", False): "galaxy_shear_xi_minus",
    ("xi_plus", False): "galaxy_shear_xi_plus",
    ("xi", False): "galaxy_convergence_xi",
    ("xi", True): "galaxy_convergenceDensity_xi",
    ("gamma_t", False): "galaxy_convergenceShear_xi_t",
}
# The extension's name, and the quantity and n(z) of each of its two tracers.
_TWOPOINT_TYPES = {
    ("xi_plus", False): ("xiP", "G+R", "G+R", "NZ_SOURCE", "NZ_SOURCE"),
    ("xi_minus", False): ("xiM", "G-R", "G-R", "NZ_SOURCE", "NZ_SOURCE"),
    ("gamma_t", True): ("gammat", "GPR", "G+R", "NZ_LENS", "NZ_SOURCE"),
    ("w", True): ("wtheta", "GPR", "GPR", "NZ_LENS", "NZ_LENS"),
}


@dataclass(frozen=True)
class DataVector:
    """The rows that a likelihood can use, grouped by type, and their covariance."""

    groups: list[tuple[Any, Array]]
    arcmin: Array
    covariance: Array

    @classmethod
    def of(
        cls, result: Result, types: dict[tuple[str, bool], Any], kind: str | None, report: Reporter
    ) -> DataVector:
        fields = fields_of(result)
        if not result.sep_units or any(
            field.kind == "spin" and field.spin != 2 for field in fields
        ):
            raise InputError(
                "this format holds angular correlations of spin-2 and scalar fields; use "
                "--format table"
            )
        wanted = ~np.isin(result.statistic, PARITY_ODD)
        is_counts = np.isin(result.tracer1, [field.name for field in fields if field.is_counts])
        usable = wanted & np.isfinite(result.value) & np.isfinite(result.error(kind))
        masks = {
            name: (result.statistic == statistic) & (is_counts == flag)
            for (statistic, flag), name in types.items()
        }
        if (unknown := wanted & ~np.any(list(masks.values()), axis=0)).any():
            raise InputError(
                f"this format has no place for a scalar's {result.statistic[unknown][0]}; use "
                "sacc or table"
            )
        if not usable.any():
            raise InputError("every value or its error is NaN, so there is nothing to export")
        if lost := np.count_nonzero(wanted & ~usable):
            report.warn(f"{lost} values are left out, because they or their errors are NaN")
        groups = [
            (name, np.flatnonzero(mask & usable))
            for name, mask in masks.items()
            if (mask & usable).any()
        ]
        covariance = result.covariance(kind, rows=np.concatenate([rows for _, rows in groups]))
        if kind != "shot" and 0 < len(result.jackknife_samples) <= len(covariance) + 2:
            report.warn(
                f"a covariance of {len(covariance)} values from {len(result.jackknife_samples)} "
                "patches cannot be inverted"
            )
        return cls(
            groups, result.sep * (RADIANS_PER[result.sep_units] / RADIANS_PER["arcmin"]), covariance
        )


def _warn_of_missing_nz(result: Result, nz: dict[str, Array], report: Reporter) -> None:
    if missing := [field.name for field in fields_of(result) if field.name not in nz]:
        report.warn(
            f"there is no n(z) for {', '.join(missing)}, which a likelihood will need; give "
            "it with --nz"
        )


def write_sacc(
    result: Result, path: Path, kind: str | None, nz: dict[str, Array], report: Reporter
) -> None:
    import sacc

    vector = DataVector.of(result, _SACC_TYPES, kind, report)
    _warn_of_missing_nz(result, nz, report)
    data = sacc.Sacc()
    for field in fields_of(result):
        quantity = {"spin": "galaxy_shear", "scalar": "galaxy_convergence"}.get(
            field.kind, "galaxy_density"
        )
        if field.name in nz:
            data.add_tracer("NZ", field.name, *nz[field.name].T, quantity=quantity)
        else:
            data.add_tracer("Misc", field.name, quantity=quantity)
    for data_type, rows in vector.groups:
        for row in rows:
            tracers = (str(result.tracer1[row]), str(result.tracer2[row]))
            data.add_data_point(
                data_type, tracers, float(result.value[row]), theta=float(vector.arcmin[row])
            )
    data.add_covariance(vector.covariance)
    data.metadata.update(basis=result.basis, covariance=result._kind(kind), creator="lstpf_mpi")
    data.save_fits(str(path))


def _nz_extension(name: str, tables: list[Array]) -> Any:
    from astropy.io import fits

    z = tables[0][:, 0]
    if not all(np.array_equal(table[:, 0], z) for table in tables):  # the format has one grid
        step = min(np.diff(table[:, 0]).min() for table in tables)
        z = np.arange(
            min(table[0, 0] for table in tables),
            max(table[-1, 0] for table in tables) + step / 2,
            step,
        )
    middles = (z[1:] + z[:-1]) / 2
    edges = np.r_[max(2 * z[0] - middles[0], 0), middles, 2 * z[-1] - middles[-1]]
    columns = {"Z_LOW": edges[:-1], "Z_MID": z, "Z_HIGH": edges[1:]}
    columns |= {
        f"BIN{n}": np.interp(z, table[:, 0], table[:, 1], left=0, right=0)
        for n, table in enumerate(tables, 1)
    }
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, "D", array=values) for key, values in columns.items()]
    )
    hdu.header.update(NZDATA=True, EXTNAME=name)
    return hdu


def write_twopoint(
    result: Result, path: Path, kind: str | None, nz: dict[str, Array], report: Reporter
) -> None:
    from astropy.io import fits

    vector = DataVector.of(result, _TWOPOINT_TYPES, kind, report)
    _warn_of_missing_nz(result, nz, report)
    numbers, counted = (
        bin_numbers(result),
        {field.name for field in fields_of(result) if field.is_counts},
    )
    samples = {
        "NZ_SOURCE": [n for n in numbers if n not in counted],
        "NZ_LENS": [n for n in numbers if n in counted],
    }
    covariance = fits.ImageHDU(vector.covariance)
    covariance.header.update(COVDATA=True, EXTNAME="COVMAT")
    hdus, start, angles = [fits.PrimaryHDU(), covariance], 0, result._measurement.basis.size
    for number, ((name, quantity1, quantity2, kernel1, kernel2), rows) in enumerate(vector.groups):
        covariance.header.update({f"STRT_{number}": start, f"NAME_{number}": name})
        start += len(rows)
        hdu = fits.BinTableHDU.from_columns(
            [
                fits.Column(
                    "BIN1", "K", array=[numbers[tracer] for tracer in result.tracer1[rows]]
                ),
                fits.Column(
                    "BIN2", "K", array=[numbers[tracer] for tracer in result.tracer2[rows]]
                ),
                fits.Column("ANGBIN", "K", array=rows % angles + 1),
                fits.Column("VALUE", "D", array=result.value[rows]),
                fits.Column("ANG", "D", array=vector.arcmin[rows], unit="arcmin"),
            ]
        )
        hdu.header.update(
            {"2PTDATA": True, "EXTNAME": name, "QUANT1": quantity1, "QUANT2": quantity2}
        )
        hdu.header.update(KERNEL_1=kernel1, KERNEL_2=kernel2, WINDOWS="SAMPLE")
        hdu.header.update(
            N_ZBIN_1=len(samples[kernel1]), N_ZBIN_2=len(samples[kernel2]), N_ANG=angles
        )
        hdus.append(hdu)
    for name, tracers in samples.items():
        if tracers and all(tracer in nz for tracer in tracers):
            hdus.append(_nz_extension(name, [nz[tracer] for tracer in tracers]))
    fits.HDUList(hdus).writeto(path)


def write_table(result: Result, path: Path, kind: str | None, delimiter: str) -> None:
    import csv

    columns = [
        result.tracer1,
        result.tracer2,
        result.statistic,
        result.sep,
        result.value,
        result.error(kind),
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(
            ["#"] * (delimiter == " ")
            + ["tracer1", "tracer2", "statistic", "sep", "value", "error"]
        )
        writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
