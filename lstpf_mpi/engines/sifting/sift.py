"""The first kernel: it finds the blocks near each own one, and queues their pairs in range."""

from typing import NamedTuple

from ...compiler import vecmath
from ...compiler.simd import F64, I32, I64, Memory, Value, Variable
from ...model.fields import Field
from ..kernels import blocks
from . import variant as layout
from .bounds import BOX_ROWS, DEPTH_AXIS, NEGATED
from .channels import columns_of
from .variant import LANES, QUEUE_PAIRS, SiftArguments, SiftVariant

SLACK = 1 + 1e-9  # on any test that only has to keep all pairs in range
_TINY = 1e-290
_VALUE_ROWS = (blocks.WEIGHT_ROW, blocks.REAL_ROW, blocks.IMAG_ROW)


class Block(NamedTuple):
    positions: Memory
    values: Memory


class Points(NamedTuple):
    positions: list[Value]
    columns: list[Value]


class Sifted(NamedTuple):
    """Some pairs of one point: which to keep, and their numbers by the name of a plane."""

    is_kept: Value
    varying: dict[str, Value]
    alike: dict[str, Value]  # in all lanes

    def only(self, condition: Value) -> "Sifted":
        return self._replace(is_kept=self.is_kept & condition)


class Reach(NamedTuple):
    """An own box, and how far from it a partner can be."""

    box: list[Value]
    square: Value


def turned(columns: list[Value], direction: vecmath.Complex, spin: int) -> list[Value]:
    """Refer a spin value to the direction of the pair."""
    square = vecmath.dot(direction, direction, _TINY)
    inverse = 1.0 / square if spin == 2 else vecmath.inverse_root(square)
    scaled = direction if spin == 2 else (direction[0] * inverse, direction[1] * inverse)
    values = vecmath.times_conjugate((columns[1], columns[2]), vecmath.complex_power(scaled, spin))
    return [columns[0], *(x * inverse if spin == 2 else x for x in values)]


class Sifter:
    def __init__(self, arguments: SiftArguments, variant: SiftVariant) -> None:
        self.arguments, self.variant, self.code = arguments, variant, arguments.code
        self.queued, self.tested = Variable(arguments.queued), Variable(arguments.tested)
        # These are read once, since the compiler cannot know that no store changes them.
        self.highest, self.pi_max = arguments.highest_square, arguments.pi_max
        self.near_groups, self.near_blocks = arguments.near_groups, arguments.near_blocks
        self.planes = {name: arguments.plane(name) for name in layout.PLANES}

    def tree(self, meeting: Memory, column: int) -> Block:
        """Return a tree's first block, from the address of its positions and the next."""
        return Block(*(self.code.memory(meeting[column + n], F64) for n in range(2)))

    def block(self, tree: Block, number: Value) -> Block:
        return Block(
            tree.positions + number * (self.variant.position_rows * LANES),
            tree.values + number * (blocks.VALUE_ROWS * LANES),
        )

    # Finding the blocks nearby.

    def reach_of_block(self, meeting: Memory, number: Value, shift: list[Value]) -> Reach:
        bounds = self.code.memory(meeting[layout.OWN_BOUNDS], F64)
        bounds = bounds + (number >> 3) * (BOX_ROWS * LANES) + (number & LANES - 1)
        box, square = [bounds[row * LANES] for row in range(BOX_ROWS)], self.highest * SLACK
        is_projected = self.variant.is_projected
        for axis, step in zip((0, 1, DEPTH_AXIS if is_projected else 2), shift, strict=True):
            box[axis], box[NEGATED + axis] = box[axis] + step, box[NEGATED + axis] - step
        if is_projected and self.variant.is_on_sky:
            # rp**2 = r1 r2 chord**2 (1 - (pi / (r1 + r2))**2), and r2 is applied to each box.
            nearest = box[DEPTH_AXIS]
            ratio = self.pi_max / (nearest + (nearest - self.pi_max).at_least(0.0))
            square = square / (nearest * (1 - ratio * ratio)).at_least(1e-100)
        return Reach(box, square)

    @staticmethod
    def boxes(bounds: Memory, vector: Value) -> list[Value]:
        return [bounds.vector((vector * BOX_ROWS + row) * LANES, LANES) for row in range(BOX_ROWS)]

    def is_near(self, reach: Reach, rows: list[Value]) -> Value:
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
        return (square < reach.square) & (gaps[DEPTH_AXIS] < self.pi_max * SLACK)

    def list_blocks(self, meeting: Memory, reach: Reach, after: Value) -> Value:
        """List the other tree's blocks that are near, past some number, and return how many."""
        code = self.code
        of_groups = code.memory(meeting[layout.OTHER_GROUP_BOUNDS], F64)
        of_blocks = code.memory(meeting[layout.OTHER_BOUNDS], F64)
        groups, found = Variable(code.constant(I64, 0)), Variable(code.constant(I64, 0))
        lanes = code.lane_numbers(LANES).to(I32)
        with code.loop((after + 1) >> 6, (meeting[layout.OTHER_BLOCKS] + 63) >> 6) as vector:
            is_near = self.is_near(reach, self.boxes(of_groups, vector))
            self.near_groups.append(groups, lanes + (vector * LANES).to(I32), is_near)
        with code.loop(0, groups.get()) as place:
            group = self.near_groups[place]
            numbers = lanes + group * LANES
            is_near = self.is_near(reach, self.boxes(of_blocks, group.to(I64)))
            is_near &= numbers > after.to(I32)
            self.near_blocks.append(found, numbers, is_near)
        return found.get()

    # The pairs of one own point with a block.

    def separation(self, own: list[Value], d: list[Value]) -> tuple[Value, dict[str, Value]]:
        """Return which pairs may be in range, and what the tally needs to place them."""
        variant = self.variant
        across = d[:2] if variant.is_projected and not variant.is_on_sky else d
        square = vecmath.dot(across, across)
        is_kept, queue = square < self.highest, {"square": square}
        if not variant.pairing.slabs:
            return is_kept, queue
        if not variant.is_on_sky:
            along = d[2].intrinsic("fabs")
            is_kept = is_kept & (along < self.pi_max) if variant.is_projected else is_kept
            return is_kept, queue | {"along": along}
        # The line of sight is the sum of the two positions; `scale` is its squared length.
        along = vecmath.dot(d, own[:3]).fma(2.0, square)
        scale = along.fma(2.0, own[3] - square)
        if variant.is_projected:
            pi_squared = along * along  # times the scale
            is_kept = pi_squared < scale * (self.pi_max * self.pi_max)
            is_kept &= (square - self.highest * SLACK) * scale < pi_squared
        return is_kept, queue | {"along": along, "scale": scale}

    def direction(self, position: list[Value], d: list[Value]) -> vecmath.Complex:
        """Return the direction of a pair at one end: along x and y, or West and North."""
        if not self.variant.is_on_sky:
            return d[0], d[1]
        (x, y, z), (dx, dy, dz) = position, d
        north = dz * x.fma(x, y * y) - dx.fma(x, dy * y) * z
        north = north * vecmath.inverse_root(vecmath.dot(position, position, _TINY))
        return dx.fma(y, -(dy * x)), north

    def staged(self, point: Value | int) -> list[Value]:
        return [(self.planes["staged"] + point)[row * LANES].splat(LANES) for row in range(7)]

    def sift(self, point: Value | int, other: Points) -> Sifted:
        """Pair one point of the staged block with another block."""
        variant, pairing, (there, other_columns) = self.variant, self.variant.pairing, other
        own = self.staged(point)
        here, own_columns = own[: variant.axes], own[4 : 4 + variant.columns(pairing.first)]
        d = [b - a for a, b in zip(here, there, strict=True)]
        is_kept, queue = self.separation(own, d)
        if pairing.second.spin:
            direction = self.direction(there, d)
            other_columns = turned(other_columns, direction, pairing.second.spin)
        if variant.is_plain_count:
            own_columns, other_columns = [], [own_columns[0] * other_columns[0]]
        queue |= {f"other{n}": column for n, column in enumerate(other_columns)}
        if pairing.first.spin:
            weight, real, imag = turned(own_columns, self.direction(here, d), pairing.first.spin)
            own_columns, queue = [weight], queue | {"own1": real, "own2": imag}
        return Sifted(is_kept, queue, {f"own{n}": x for n, x in enumerate(own_columns)})

    def enqueue(self, batch: list[Sifted]) -> None:
        """Store a batch at once: on some CPUs no load may pass a store whose place is not known."""
        place = self.queued.get()
        for is_kept, varying, alike in batch:
            for name, column in varying.items():
                (self.planes[name] + place).pack(column, is_kept)
            for name, column in alike.items():
                self.planes[name][place] = column
            place = place + is_kept.count()
        self.queued.set(place)

    # The loops.

    def load(self, block: Block, field: Field) -> Points:
        count = 4 if self.variant.is_lensing else self.variant.axes
        rows = [block.values.vector(row * LANES, LANES) for row in _VALUE_ROWS]
        positions = [block.positions.vector(axis * LANES, LANES) for axis in range(count)]
        return Points(positions, columns_of(field, *rows))

    def stage(self, own: Points, shift: list[Value]) -> None:
        """Put the own block where its points are read from: x, y, z, (2 r)**2, then its columns."""
        here = [x + step for x, step in zip(own.positions, shift, strict=False)]
        for row, vector in (*enumerate(here), (3, vecmath.dot(here, here) * 4.0)):
            self.planes["staged"][row * LANES] = vector
        for row, vector in enumerate(own.columns, 4):
            self.planes["staged"][row * LANES] = vector

    def tally_if_full(self) -> None:
        with self.code.when(self.queued.get() >= QUEUE_PAIRS):
            self.arguments.queued = self.queued.get()
            self.code.call(self.arguments.tally, self.arguments.words)
            self.queued.set(self.code.constant(I64, 0))

    def listed(self, other: Block, place: Value) -> Points:
        number = self.near_blocks[place].to(I64)
        return self.load(self.block(other, number), self.variant.pairing.second)

    def sift_block(self, meeting: Memory, own: Block, number: Value, shift: list[Value]) -> None:
        code, is_self = self.code, meeting[layout.IS_SELF] > 0
        if self.variant.pairing.auto:
            with code.when(is_self):
                with code.loop(0, LANES - 1) as point:
                    itself = self.load(own, self.variant.pairing.second)
                    self.enqueue([self.sift(point, itself).only(code.lane_numbers(LANES) > point)])
                self.tally_if_full()
        reach = self.reach_of_block(meeting, number, shift)
        count = self.list_blocks(meeting, reach, number.where(is_self, -1))
        self.tested.set(self.tested.get() + count * LANES**2)
        tree = self.tree(meeting, layout.OTHER_POSITIONS)
        with code.loop(0, count) as place:
            other = self.listed(tree, place)
            self.enqueue([self.sift(point, other) for point in range(LANES)])
            self.tally_if_full()

    def emit(self) -> None:
        arguments, code = self.arguments, self.code
        with code.loop(0, arguments.meeting_count) as row:
            meeting = arguments.meetings + row * layout.MEETING_COLUMNS
            shift = [meeting[layout.SHIFT + axis].reinterpret(F64) for axis in range(3)]
            with code.loop(0, meeting[layout.OWN_BLOCKS]) as number:
                own = self.block(self.tree(meeting, layout.OWN_POSITIONS), number)
                self.stage(self.load(own, self.variant.pairing.first), shift)
                self.sift_block(meeting, own, number, shift)
        arguments.queued, arguments.tested = self.queued.get(), self.tested.get()
        code.call(arguments.tally, arguments.words)
