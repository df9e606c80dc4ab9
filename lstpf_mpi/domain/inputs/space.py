"""Deciding what space a run's points lie in, and refusing settings that do not suit it."""

from collections.abc import Sequence
from dataclasses import replace

from ...model.cosmology import Cosmology, make_cosmology
from ...model.distance_settings import DEFAULT_LENSING_COSMOLOGY
from ...model.fields import COUNTS, SPIN
from ...model.geometry import Geometry
from ...model.geometry.distances import LENS_PLANE
from ...model.intervals import RADIANS_PER, Intervals
from ...model.settings import Settings
from ...support.errors import InputError
from .tracers import Tracer


def _has_redshifts(tracers: Sequence[Tracer]) -> bool:
    parts = (part for tracer in tracers for part in (tracer.data, tracer.randoms) if part)
    return any("redshift" in part.roles for part in parts)


def _check_lensing(tracers: Sequence[Tracer], settings: Settings) -> None:
    if {tracer.data.kind for tracer in tracers} != {COUNTS, SPIN} or any(
        tracer.spin not in (0, 2) for tracer in tracers
    ):
        raise InputError(
            "--delta-sigma takes lenses, which have no values, and sources with g1 and g2 of spin 2"
        )
    for tracer in tracers:
        is_lens = tracer.kind.is_counts
        for part in filter(None, (tracer.data, tracer.randoms)):
            if "ra" not in part.roles or "r" in part.roles:
                raise InputError(
                    f"--delta-sigma needs ra, dec and redshift, but {part.label} has {part.choice}"
                )
            if "redshift" not in part.roles and (is_lens or tracer.catalog.nz is None):
                raise InputError(
                    f"{part.label}: --delta-sigma needs the role redshift among its columns"
                    + ("" if is_lens else ", or else an n(z) for each of its bins")
                )
        if "redshift" not in tracer.data.roles and settings.redshift_margin:
            raise InputError(
                f"--redshift-margin needs the sources' own redshifts, which {tracer.data.label} "
                "lacks; with an n(z), cut the lenses with --where"
            )
        if is_lens and settings.boost_correction and not tracer.randoms:
            raise InputError(f"--boost-correction needs --randoms for {tracer.data.label}")


def _check_line_of_sight(tracers: Sequence[Tracer], settings: Settings) -> None:
    first = tracers[0].data
    if settings.slabs and first.geometry.dimensions < 3:
        raise InputError(
            f"{'--pi-max' if settings.pi_max else '--multipoles'} needs three dimensions, but "
            f"{first.label} has {first.choice}; name z, r or redshift in --columns"
        )
    for tracer in tracers:
        if tracer.kind.components == 1:
            continue
        is_allowed = first.geometry.allows_spin or (tracer.spin == 0 and not settings.slabs)
        if not is_allowed and (tracer.spin != 2 or not settings.pi_max):
            raise InputError(
                f"{tracer.data.label}: in three dimensions only spin 0 is defined, and with "
                "--pi-max shapes of spin 2; for angles on the sky or a flat sky, leave "
                f"{'the distance' if first.geometry.is_on_sky else 'z'} out of --columns"
            )


def check_space(tracers: Sequence[Tracer], settings: Settings) -> None:
    """Refuse impossible combinations before any rows are read."""
    for tracer in tracers:
        if tracer.randoms and tracer.kind.components == 2 and not settings.pi_max:
            raise InputError(f"{tracer.data.label}: shapes take randoms only with --pi-max")
    if settings.delta_sigma:
        _check_lensing(tracers, settings)
        return
    first = tracers[0].data
    if len({tracer.data.geometry for tracer in tracers}) > 1:
        choices = "; ".join(f"{each.data.label} has {each.data.choice}" for each in tracers)
        raise InputError(f"all catalogues need the same kind of positions, but {choices}")
    if _has_redshifts(tracers) != (settings.cosmology is not None):
        raise InputError(
            "redshifts need --cosmology, such as Planck18 or a value of Omega_m"
            if settings.cosmology is None
            else "--cosmology is for redshifts, but no catalogue has that role in --columns"
        )
    if settings.sides and first.geometry.is_on_sky:
        raise InputError(
            f"--period is for x, y and perhaps z, but {first.label} has {first.choice}"
        )
    if len(settings.sides) not in (0, 1, first.geometry.axes):
        raise InputError(
            f"--period has {len(settings.sides)} lengths, but {first.label} has "
            f"{first.geometry.axes} axes ({first.choice})"
        )
    _check_line_of_sight(tracers, settings)


def choose_cosmology(settings: Settings) -> Cosmology | None:
    if settings.cosmology is None:
        return make_cosmology(DEFAULT_LENSING_COSMOLOGY) if settings.delta_sigma else None
    return make_cosmology(settings.cosmology)


def _in_box(intervals: Intervals, tracers: Sequence[Tracer], settings: Settings) -> Geometry:
    geometry, units = intervals.geometry, {tracer.catalog.angle_units for tracer in tracers}
    if len(units) > 1:
        raise InputError("with --period, all catalogues need the same angle_units")
    scale = RADIANS_PER[unit] / RADIANS_PER[intervals.units] if (unit := units.pop()) else 1.0
    period = tuple(scale * side for side in (settings.sides * 3)[: geometry.axes])
    limits = [("max_sep", intervals.edges[-1], min(period[:2] if settings.pi_max else period))]
    limits += [("--pi-max", settings.pi_max, period[2])] if settings.pi_max else []
    for name, reach, side in limits:
        if reach > side / 2 * (1 + 1e-12):
            raise InputError(
                f"{name} is {reach:g}, which is more than half the box's side of {side:g}; "
                "past that, a pair has more than one separation"
            )
    return replace(geometry, period=period)


def make_intervals(tracers: Sequence[Tracer], settings: Settings) -> Intervals:
    """Return the intervals, in angular units if separations are angles."""
    geometry = LENS_PLANE if settings.delta_sigma else tracers[0].data.geometry
    has_units = {tracer.catalog.angle_units is not None for tracer in tracers}
    is_angular = True in has_units and not geometry.is_on_sky
    if is_angular and (geometry.dimensions > 2 or False in has_units):
        raise InputError("angle_units applies to ra and dec, or to x and y of all the catalogues")
    intervals = settings.intervals(geometry, is_angular=is_angular)
    if settings.sides:
        return replace(intervals, geometry=_in_box(intervals, tracers, settings))
    return intervals
