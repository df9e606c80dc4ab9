"""Measuring each field's `Texture`, from periodograms of nested squares about one of its points."""

import functools
from typing import NamedTuple

import numpy as np

from ..compiler.jit import compiled
from ..engines.texture import Texture
from ..engines.tiling import Tiling
from ..model.fields import IMAG, REAL, WEIGHT
from ..model.geometry import Geometry
from ..model.intervals import Intervals
from ..parallel.team import Team
from ..support.arrays import Array
from .inputs.survey import Survey

_CELLS = 256  # along a square's side
_GROWTH, _MOST_SQUARES = 6, 7  # each square is this much wider than the last
_SMALLEST_SIDE = 18  # in spacings of the points
_WIDEST_ON_SPHERE = 1.3  # radians
# Rings of modes, in waves across a square. The first four are read only in the largest square.
_RINGS = np.r_[3, 5, 8, 11, np.geomspace(16, 16 * _GROWTH, 7)]
_INNER_RINGS = 4
_PEAK = 25.0  # times a ring's typical power: noise gets there in one mode of 1e11
_PEAK_WIDTH = 3  # modes
_PEAK_SAFETY = 16.0  # in its square, since its error is one number and not a mean over many modes
_FEWEST_POINTS, _POINTS_FOR_SIGNAL = 20, 2000  # in a square
_STEPS_PER_OCTAVE = 4  # tables are rounded, so that no plan hangs on the order of a sum


class _Findings(NamedTuple):
    """What one field's squares show."""

    rows: Array  # of (wavenumber, excess of the values, of the weights, coherence)
    is_lattice: bool
    pattern: float  # its wavenumber, or 0
    kurtosis: float


@compiled
def _deposit(
    points: Array, is_contrast: bool, chart: Array, sides: Array, grids: Array, totals: Array
) -> None:
    """Add tapered points to ``grids[square, y, x]``, as (real, imaginary, weight).

    ``chart`` is a centre, two axes and a normal. A square's ``totals`` sum the squares of its
    values and of its weights, and the taper and its square. The last row sums the second and fourth
    powers of all values.
    """
    taper = np.sin(np.pi * (np.arange(_CELLS) + 0.5) / _CELLS) ** 2
    per_side, all_squares, all_fourths = _CELLS / sides, 0.0, 0.0
    for row in range(len(points)):
        weight, imag = points[row, WEIGHT], points[row, IMAG]
        real = points[row, REAL] - weight * is_contrast
        square = real * real + imag * imag
        all_squares, all_fourths = all_squares + square, all_fourths + square * square
        x = y = height = 0.0
        for axis in range(3):
            offset = points[row, axis] - chart[0, axis]
            x, y = x + offset * chart[1, axis], y + offset * chart[2, axis]
            height += offset * chart[3, axis]
        for number in range(len(sides) - 1, -1, -1):
            if 2.0001 * max(abs(x), abs(y), -height / 2) >= sides[number]:
                break
            i = np.uint32(x * per_side[number] + _CELLS / 2)
            j = np.uint32(y * per_side[number] + _CELLS / 2)
            share = taper[i] * taper[j]
            grids[number, j, i, 0] += share * real
            grids[number, j, i, 1] += share * imag
            grids[number, j, i, 2] += share * weight
            totals[number, 0] += share * share * square
            totals[number, 1] += (share * weight) ** 2
            totals[number, 2] += share
            totals[number, 3] += share * share
    totals[-1, 0] += all_squares
    totals[-1, 1] += all_fourths


@functools.cache
def _ring_modes() -> list[Array]:
    """List the modes inside the first ring, and then those of each ring."""
    waves = np.fft.fftfreq(_CELLS, 1 / _CELLS)
    rings = np.searchsorted(_RINGS, np.hypot(waves[:, None], waves).ravel(), side="right")
    return [np.flatnonzero(rings == ring) for ring in range(len(_RINGS))]


def _excess(powers: Array, repeats: float) -> tuple[float, Array]:
    """Return a ring's rms power, given in units of the shot noise, and which modes are peaks.

    A peak may go on in step across the survey, which is as large as ``repeats`` squares.
    """
    is_peak = powers > _PEAK
    if is_peak.any():
        is_peak &= powers > _PEAK * np.median(powers) / np.log(2)
    mean_square = np.mean(np.where(is_peak, _PEAK_SAFETY * repeats, 1.0) * powers**2) / 2
    return max(float(np.sqrt(mean_square)), 1.0), is_peak


def _pattern(peaks: Array) -> float:
    """Return the values' highest peak in waves across a square, unless the weights share it."""
    y, x = np.unravel_index(np.argmax(peaks[0]), peaks[0].shape)
    nearby = np.arange(-_PEAK_WIDTH, _PEAK_WIDTH + 1)
    if not peaks[0, y, x] or peaks[1][np.ix_((y + nearby) % _CELLS, (x + nearby) % _CELLS)].any():
        return 0.0
    return float(np.hypot(min(x, _CELLS - x), min(y, _CELLS - y)))


def _analyse(grids: Array, totals: Array, sides: Array, size: int) -> _Findings:
    rows, is_lattice, pattern, modes = [], False, 0.0, _ring_modes()
    for number, (grid, side) in enumerate(zip(grids, sides, strict=True)):
        *noises, shares, squared_shares = totals[number]
        count, is_largest = shares**2 / max(squared_shares, 1e-300), number == len(sides) - 1
        if count < _FEWEST_POINTS or not min(noises) > 0:
            continue
        planes = np.array([grid[..., 0] + 1j * grid[..., 1], grid[..., 2]])
        planes = (planes / np.sqrt(noises)[:, None, None]).astype(np.complex64)
        powers = np.square(np.abs(np.fft.fft2(planes)), dtype=float).reshape(2, -1)
        below = np.cumsum([powers[:, each].sum(axis=1) - len(each) for each in modes], axis=0)
        coherence = below[:, 0] / np.maximum(below[:, 1], 1)
        coherence *= 1 if is_largest or count > _POINTS_FOR_SIGNAL else np.nan
        peaks = np.zeros_like(powers)
        for ring in range(1 if is_largest else 1 + _INNER_RINGS, len(_RINGS)):
            row = [2 * np.pi / side * np.sqrt(_RINGS[ring - 1] * _RINGS[ring])]
            for in_ring, of_plane in zip(powers[:, modes[ring]], peaks, strict=True):
                excess, is_peak = _excess(in_ring, max(size / count, 1))
                of_plane[modes[ring]] = in_ring * is_peak
                row.append(excess)
            rows.append([*row, coherence[ring]])
        is_lattice |= number == 0 and bool(peaks[1].any())
        pattern = max(pattern, 2 * np.pi / side * _pattern(peaks.reshape(2, _CELLS, _CELLS)))
    second, fourth = totals[-1, :2]
    kurtosis = size * fourth / second**2 if 0 < fourth < np.inf else 1.0
    return _Findings(
        np.array(sorted(rows) or [[1 / sides[0], 1, 1, 1]]), is_lattice, pattern, kurtosis
    )


def _squares(
    pilot: Array, spacing: float, widest: float, geometry: Geometry
) -> tuple[Array, Array]:
    """Return a chart about the point nearest the middle, and the squares' sides."""
    centre = pilot[np.argmin(np.linalg.norm(pilot - pilot.mean(axis=0), axis=1))]
    axes = np.diag([1.0, 1.0, 0.0])
    if geometry.is_curved:
        east = np.cross(np.eye(3)[np.argmin(np.abs(centre))], centre)
        east /= np.linalg.norm(east)
        axes, widest = (
            np.array([east, np.cross(centre, east), centre]),
            min(widest, _WIDEST_ON_SPHERE),
        )
    sides = _SMALLEST_SIDE * spacing * float(_GROWTH) ** np.arange(_MOST_SQUARES)
    sides = sides[: np.searchsorted(sides, widest) + 1]
    if geometry.is_curved and sides[-1] > _WIDEST_ON_SPHERE:
        sides *= _WIDEST_ON_SPHERE / sides[-1]
    return np.vstack([centre, axes]), sides


def _rounded(table: Array) -> Array:
    return np.asarray(2 ** (np.floor(np.log2(table) * _STEPS_PER_OCTAVE + 0.3) / _STEPS_PER_OCTAVE))


def _assemble(found: list[_Findings], spacings: Array) -> Texture:
    wavenumbers = np.unique(np.concatenate([each.rows[:, 0] for each in found]))
    tables = np.ones((3, len(found), len(wavenumbers)))
    for field, (rows, is_lattice, _, _) in enumerate(found):
        if is_lattice and (is_first := rows[:, 0] < 5 / spacings[field]).any():
            # A lattice repeats the power of its first zone at all higher wavenumbers.
            mean_square = np.average(rows[is_first, 1] ** 2, weights=rows[is_first, 0] ** 2)
            rows[~is_first, 1] = np.maximum(rows[~is_first, 1], np.sqrt(mean_square))
        # What lower wavenumbers hold cannot fall.
        rows[:, 3] = np.fmax.accumulate(np.maximum(rows[:, 3], 1e-4))
        for table, column in zip(tables, rows.T[1:], strict=True):
            table[field] = np.interp(np.log(wavenumbers), np.log(rows[:, 0]), column)
    of_values, of_weights, coherence = _rounded(np.nan_to_num(tables, nan=1.0))
    return Texture(
        wavenumbers,
        of_values,
        of_weights,
        coherence,
        kurtosis=_rounded(np.array([each.kurtosis for each in found])),
        lattice_spacing=float(max(spacings * [each.is_lattice for each in found])),
        pattern_wavenumber=max(each.pattern for each in found),
    )


def measure_texture(team: Team, survey: Survey, tiling: Tiling, intervals: Intervals) -> Texture:
    def lay_out() -> tuple[Array, list[tuple[Array, Array]]]:
        spacings = np.maximum(tiling.spacings, 1e-9 * intervals.reach)
        widest = min(2.5 * intervals.reach, tiling.extent)
        return spacings, [
            _squares(pilot, spacing, widest, intervals.geometry)
            for pilot, spacing in zip(tiling.pilots, spacings, strict=True)
        ]

    def deposit(field: int, memory: Array) -> tuple[Array, Array, Array, int]:
        chart, sides = squares[field]
        grids, totals = memory[: len(sides)], np.zeros((len(sides) + 1, 4))
        with team.together():
            grids.fill(0)
            is_contrast = survey.fields[field].has_randoms
            _deposit(survey.points[field], is_contrast, chart, sides, grids, totals)
        return team.allreduce(grids), team.allreduce(totals), sides, survey.sizes[field]

    spacings, squares = team.on_root(lay_out)
    own, others = np.empty((2, max(len(sides) for _, sides in squares), _CELLS, _CELLS, 3))
    found = []
    # In each round, every rank analyses one field.
    for first in range(0, len(squares), team.size):
        fields = enumerate(range(first, min(first + team.size, len(squares))))
        deposits = [deposit(field, own if rank == team.rank else others) for rank, field in fields]
        with team.together():
            found += [_analyse(*each) for each in deposits[team.rank : team.rank + 1]]

    def merge(parts: list[list[_Findings]]) -> Texture:
        in_order = [parts[n % team.size][n // team.size] for n in range(len(squares))]
        return _assemble(in_order, spacings)

    texture: Texture = team.combine(found, merge)
    return texture
