"""The first kernel: it finds the blocks near each own one, and queues their pairs in range."""

from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable
from ...model import lensing
from ...model.fields import CONTRAST, Field
from ..kernels import blocks
from . import variant as layout
from .bounds import BOX_ROWS, DEPTH_AXIS, NEGATED
from .variant import LANES, QUEUE_PAIRS, SiftArguments, SiftVariant

_SLACK = 1 + 1e-9  # on any test that only has to keep all pairs in range
_TINY = 1e-290
_VALUE_ROWS = (blocks.WEIGHT_ROW, blocks.REAL_ROW, blocks.IMAG_ROW)


class _Block(NamedTuple):
    positions: Memory
    values: Memory


class _Reach(NamedTuple):
    """An own box, and how far from it a partner can be."""

    box: list[Value]
    square: Value


class _Lens(NamedTuple):
    """See `Lensing.table`."""

    radius_per_angle: Value
    strength: Value
    dilution: Value
    nearest_source: Value


def _columns(field: Field, rows: list[Value]) -> list[Value]:
    """Return a point's weight and values. Counts need one number, which is negative for randoms."""
    weight, real, imag = rows
    if field.kind == CONTRAST:
        return [real - weight]
    return [real] if field.is_counts else [weight, real, imag][: 1 + field.components]


def _turned(columns: list[Value], direction: vecmath.Complex, spin: int) -> list[Value]:
    """Refer a spin value to the direction of the pair."""
    inverse = vecmath.inverse_root(vecmath.dot(direction, direction, _TINY))
    phase = vecmath.complex_power((direction[0] * inverse, direction[1] * inverse), spin)
    return [columns[0], *vecmath.times_conjugate((columns[1], columns[2]), phase)]


class _Sifter:
    def __init__(self, arguments: SiftArguments, variant: SiftVariant) -> None:
        self.arguments, self.variant, self.code = arguments, variant, arguments.code
        self.queued, self.tested = Variable(arguments.queued), Variable(arguments.tested)
        # These are read once, since the compiler cannot know that no store changes them.
        self.lowest, self.highest = arguments.lowest_square, arguments.highest_square
        self.pi_max = arguments.pi_max
        self.planes = {name: arguments.plane(name) for name in layout.PLANES}

    def block(self, meeting: Memory, columns: tuple[int, int], number: Value) -> _Block:
        positions, values = (self.code.memory(meeting[column], F64) for column in columns)
        return _Block(
            positions + number * (self.variant.position_rows * LANES),
            values + number * (blocks.VALUE_ROWS * LANES),
        )

    # Finding the blocks nearby.

    def reach_of_block(self, meeting: Memory, number: Value, shift: list[Value]) -> _Reach:
        bounds = self.code.memory(meeting[layout.OWN_BOUNDS], F64)
        bounds = bounds + (number >> 3) * (BOX_ROWS * LANES) + (number & LANES - 1)
        box, square = [bounds[row * LANES] for row in range(BOX_ROWS)], self.highest * _SLACK
        is_projected = self.variant.is_projected
        for axis, step in zip((0, 1, DEPTH_AXIS if is_projected else 2), shift, strict=True):
            box[axis], box[NEGATED + axis] = box[axis] + step, box[NEGATED + axis] - step
        if is_projected and self.variant.is_on_sky:
            # rp**2 = r1 r2 chord**2 (1 - (pi / (r1 + r2))**2), and r2 is applied to each box.
            nearest = box[DEPTH_AXIS]
            ratio = self.pi_max / (nearest + (nearest - self.pi_max).at_least(0.0))
            square = square / (nearest * (1 - ratio * ratio)).at_least(1e-100)
        return _Reach(box, square)

    def is_near(self, reach: _Reach, boxes: Memory) -> Value:
        rows = [boxes.vector(row * LANES, LANES) for row in range(BOX_ROWS)]
        gaps = [
            (rows[axis] + reach.box[NEGATED + axis]).at_least(
                rows[NEGATED + axis] + reach.box[axis]
            )
            for axis in range(3 + self.variant.is_projected)
        ]
        across = [gap.at_least(0.0) for gap in gaps[:3]]
        square = vecmath.dot(across, across)
        if not self.variant.is_projected:
            return square < reach.square
        square = square * rows[DEPTH_AXIS] if self.variant.is_on_sky else square
        return (square < reach.square) & (gaps[DEPTH_AXIS] < self.pi_max * _SLACK)

    def list_blocks(self, meeting: Memory, reach: _Reach, after: Value) -> Value:
        """List the other tree's blocks that are near, past some number, and return how many."""
        code, arguments = self.code, self.arguments
        of_groups = code.memory(meeting[layout.OTHER_GROUP_BOUNDS], F64)
        of_blocks = code.memory(meeting[layout.OTHER_BOUNDS], F64)
        groups, found = Variable(code.constant(I64, 0)), Variable(code.constant(I64, 0))
        lanes = code.lane_numbers(LANES).to(I32)
        with code.loop((after + 1) >> 6, (meeting[layout.OTHER_BLOCKS] + 63) >> 6) as vector:
            is_near = self.is_near(reach, of_groups + vector * (BOX_ROWS * LANES))
            (arguments.near_groups + groups.get()).pack(lanes + (vector * LANES).to(I32), is_near)
            groups.set(groups.get() + is_near.count())
        with code.loop(0, groups.get()) as place:
            group = arguments.near_groups[place]
            numbers = lanes + group * LANES
            is_near = self.is_near(reach, of_blocks + group.to(I64) * (BOX_ROWS * LANES))
            is_near &= numbers > after.to(I32)
            (arguments.near_blocks + found.get()).pack(numbers, is_near)
            found.set(found.get() + is_near.count())
        return found.get()

    # The pairs of one own point with a block.

    def separation(self, own: list[Value], d: list[Value]) -> tuple[Value, dict[str, Value]]:
        """Return which pairs may be in range, and what the tally needs to place them."""
        variant = self.variant
        across = d[:2] if variant.is_projected and not variant.is_on_sky else d
        square = vecmath.dot(across, across)
        is_in_range, queue = (square >= self.lowest) & (square < self.highest), {"square": square}
        if not variant.pairing.layers:
            return is_in_range, queue
        if not variant.is_on_sky:
            along = d[2].intrinsic("fabs")
            is_in_range = (
                is_in_range & (along < self.pi_max) if variant.is_projected else is_in_range
            )
            return is_in_range, queue | {"along": along}
        # The line of sight is the sum of the two positions; `scale` is its squared length.
        along = vecmath.dot(d, [x + x for x in own]) + square
        scale = (along + along - square) + vecmath.dot(own, own) * 4.0
        if variant.is_projected:
            pi_squared = along * along  # times the scale
            is_in_range = pi_squared < scale * (self.pi_max * self.pi_max)
            is_in_range &= (square - self.highest * _SLACK) * scale < pi_squared
        return is_in_range, queue | {"along": along, "scale": scale}

    def direction(self, position: list[Value], d: list[Value]) -> vecmath.Complex:
        """Return the direction of a pair at one end: along x and y, or West and North."""
        if not self.variant.is_on_sky:
            return d[0], d[1]
        (x, y, z), (dx, dy, dz) = position, d
        north = dz * x.fma(x, y * y) - dx.fma(x, dy * y) * z
        if not self.variant.is_lensing:  # whose positions are unit vectors
            north = north * vecmath.inverse_root(vecmath.dot(position, position, _TINY))
        return dx.fma(y, -(dy * x)), north

    def sift(
        self,
        own: _Block,
        point: Value | int,
        shift: list[Value],
        other: tuple[list[Value], list[Value]],
        lens: _Lens | None = None,
        allowed: Value | None = None,
    ) -> None:
        variant, pairing, (there, other_columns) = self.variant, self.variant.pairing, other
        here = [(own.positions + point)[axis * LANES] for axis in range(variant.axes)]
        here = (
            here if variant.is_on_sky else [x + step for x, step in zip(here, shift, strict=False)]
        )
        here = [x.splat(LANES) for x in here]
        rows = [(own.values + point)[row * LANES].splat(LANES) for row in _VALUE_ROWS]
        own_columns = _columns(pairing.first, rows)
        d = [b - a for a, b in zip(here, there, strict=False)]
        if lens is None:
            is_kept, queue = self.separation(here, d)
        else:
            is_kept, queue, other_columns = self.around_lens(lens, d, there[3], other_columns)
        is_kept = is_kept if allowed is None else is_kept & allowed
        if pairing.second.spin:
            direction = self.direction(there[: variant.axes], d)
            other_columns = _turned(other_columns, direction, pairing.second.spin)
        if variant.is_plain_count:
            own_columns, other_columns = [], [own_columns[0] * other_columns[0]]
        queue |= {f"other{n}": column for n, column in enumerate(other_columns)}
        alike = {f"own{n}": column for n, column in enumerate(own_columns)}
        if pairing.first.spin:
            turned = _turned(own_columns, self.direction(here, d), pairing.first.spin)
            queue |= {"own1": turned[1], "own2": turned[2]}
        place = self.queued.get()
        for name, column in (alike | queue).items():
            if name in queue:
                (self.planes[name] + place).pack(column, is_kept)
            else:
                self.planes[name][place] = column
        self.queued.set(place + is_kept.count())

    def around_lens(
        self, lens: _Lens, d: list[Value], inverse_distance: Value, columns: list[Value]
    ) -> tuple[Value, dict[str, Value], list[Value]]:
        """Weight each source by 1 / Sigma_crit**2, and multiply its shear by Sigma_crit."""
        chord = vecmath.dot(d, d)
        if self.variant.is_wide:
            angle = vecmath.any_arc_squared(chord, (4.0 - chord).at_least(0.0))
        else:
            angle = vecmath.small_arc_squared(chord)
        square = angle * (lens.radius_per_angle * lens.radius_per_angle)
        inverse_critical = inverse_distance.fma(-lens.dilution, lens.strength)
        is_kept = (square >= self.lowest) & (square < self.highest)
        is_kept &= (inverse_distance < lens.nearest_source) & (inverse_critical > 0.0)
        weight, *values = (column * inverse_critical for column in columns)
        return is_kept, {"square": square}, [weight * inverse_critical, *values]

    # The loops.

    def load(self, block: _Block) -> tuple[list[Value], list[Value]]:
        count = 4 if self.variant.is_lensing else self.variant.axes
        rows = [block.values.vector(row * LANES, LANES) for row in _VALUE_ROWS]
        positions = [block.positions.vector(axis * LANES, LANES) for axis in range(count)]
        return positions, _columns(self.variant.pairing.second, rows)

    def tally_if_full(self) -> None:
        with self.code.when(self.queued.get() >= QUEUE_PAIRS):
            self.arguments.queued = self.queued.get()
            self.code.call(self.arguments.tally, self.arguments.words)
            self.queued.set(self.code.constant(I64, 0))

    def listed(self, meeting: Memory, place: Value) -> tuple[list[Value], list[Value]]:
        number = self.arguments.near_blocks[place].to(I64)
        return self.load(self.block(meeting, (layout.OTHER_POSITIONS, layout.OTHER_VALUES), number))

    def sift_block(self, meeting: Memory, own: _Block, number: Value, shift: list[Value]) -> None:
        code, is_self = self.code, meeting[layout.IS_SELF] > 0
        if self.variant.pairing.auto:
            with code.when(is_self):
                with code.loop(0, LANES - 1) as point:
                    later = code.lane_numbers(LANES) > point
                    self.sift(own, point, shift, self.load(own), allowed=later)
                self.tally_if_full()
        reach = self.reach_of_block(meeting, number, shift)
        count = self.list_blocks(meeting, reach, number.where(is_self, -1))
        self.tested.set(self.tested.get() + count * LANES**2)
        with code.loop(0, count) as place:
            other = self.listed(meeting, place)
            for point in range(LANES):
                self.sift(own, point, shift, other)
            self.tally_if_full()

    def sift_lenses(self, meeting: Memory, own: _Block) -> None:
        """Lenses are far apart, and each has its own reach, so each gets its own list."""
        code, arguments = self.code, self.arguments
        with code.loop(0, LANES) as point:
            *here, redshift = ((own.positions + point)[row * LANES] for row in range(4))
            position = redshift * arguments.steps_per_redshift
            step = position.to(I64)
            table, u = arguments.lens_table + step * lensing.LENS_COLUMNS, position - step.to(F64)
            lens = _Lens(
                *(
                    (table[lensing.LENS_COLUMNS + n] - table[n]).fma(u, table[n])
                    for n in range(lensing.LENS_COLUMNS)
                )
            )
            square = self.highest * _SLACK / (lens.radius_per_angle * lens.radius_per_angle)
            reach = _Reach([*here, u, *(-x for x in here), u], square.at_most(5.0))
            count = self.list_blocks(meeting, reach, code.constant(I64, -1))
            self.tested.set(self.tested.get() + count * LANES)
            with code.loop(0, count) as place:
                self.sift(own, point, [], self.listed(meeting, place), lens)
                self.tally_if_full()


def emit_sift(arguments: SiftArguments, variant: SiftVariant) -> None:
    code, sifter = arguments.code, _Sifter(arguments, variant)
    with code.loop(0, arguments.meeting_count) as row:
        meeting = arguments.meetings + row * layout.MEETING_COLUMNS
        shift = [meeting[layout.SHIFT + axis].reinterpret(F64) for axis in range(3)]
        with code.loop(0, meeting[layout.OWN_BLOCKS]) as number:
            own = sifter.block(meeting, (layout.OWN_POSITIONS, layout.OWN_VALUES), number)
            if variant.is_lensing:
                sifter.sift_lenses(meeting, own)
            else:
                sifter.sift_block(meeting, own, number, shift)
    arguments.queued, arguments.tested = sifter.queued.get(), sifter.tested.get()
    code.call(arguments.tally, arguments.words)
