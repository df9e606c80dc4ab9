"""Bringing maps and catalogues to one frame: equatorial, with spin values from West to North."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from ...catalog.inspection import Inspection
from ...engines.kernels.frames import turn
from ...model.fields import IMAG, POSITION, REAL
from ...parallel.report import Reporter
from ...parallel.team import Team
from ...support.arrays import Array, in_pages
from ...support.errors import InputError

_GALACTIC_NAME = re.compile(r"(?i)l|lii|g(al(actic)?)?_?(l|lon|long|longitude)|l_?gal")


def check_frames(inspections: Sequence[Inspection], report: Reporter) -> None:
    """Refuse or warn where a map meets something whose coordinate system is in doubt."""
    maps = [each for each in inspections if each.is_map]
    for each in maps:
        if "g1" in each.roles:
            default = ", HEALPix's default, as it has no POLCCONV" * (not each.polarisation)
            convention = each.polarisation or "COSMO"
            report.info(
                f"{each.label}: g1 and g2 are Q and U in the convention {convention}{default}"
            )
    if not maps or len(inspections) == 1:
        return
    stated = {each.coordinates for each in inspections}
    others = sorted(map(str, stated - {None, "equatorial"}))
    for each in (each for each in inspections if each.coordinates is None):
        if each.is_map and others:
            raise InputError(
                f"{each.label} states no coordinate system, but another input is {others[0]}; "
                "say which it has with --coordinates"
            )
        if _GALACTIC_NAME.fullmatch(str(each.roles["ra"])):
            raise InputError(
                f"{each.label}: column {each.roles['ra']} looks like a galactic longitude; say "
                "with --coordinates whether it is galactic or equatorial"
            )
        if each.is_map and (len(maps) < len(inspections) or stated != {None}):
            report.warn(
                f"{each.label} has no COORDSYS, and is taken as equatorial; say which system it "
                "has with --coordinates"
            )


@functools.cache
def _to_equatorial(system: str) -> Array:
    from astropy import coordinates

    frame = coordinates.Galactic if system == "galactic" else coordinates.BarycentricMeanEcliptic
    axes = frame(coordinates.CartesianRepresentation(np.eye(3)))
    return np.array(axes.transform_to(coordinates.ICRS()).cartesian.xyz.value)


def rotation_of(team: Team, inspection: Inspection) -> Array | None:
    """Return the rotation to equatorial coordinates, if one is needed."""
    system = inspection.coordinates
    return None if system in (None, "equatorial") else team.on_root(lambda: _to_equatorial(system))


def to_common_frame(
    points: Array, inspection: Inspection, spin: int, rotation: Array | None
) -> None:
    """Convert calibrated points in place."""
    for rows in in_pages(len(points)):
        page = points[rows]
        if inspection.is_map and spin:
            # IAU counts angles from North to East, and COSMO from South to East.
            sense = 1 if inspection.polarisation == "IAU" else -1
            values = (page[:, REAL] + 1j * sense * page[:, IMAG]) * (1j * sense) ** spin
            page[:, REAL], page[:, IMAG] = values.real, values.imag
        if rotation is not None:
            lengths = np.linalg.norm(page[:, POSITION], axis=1, keepdims=True).clip(1e-100)
            page[:, POSITION] /= lengths
            turn(page, rotation, spin)
            page[:, POSITION] *= lengths
