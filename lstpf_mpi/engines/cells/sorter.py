"""Sorting the nodes of another tree by what one own node must do with them.

A node is out of range, or becomes an entry for a kernel, or is sliced, or is
opened so that its children join the queue, or waits for the own node's
children. Eight nodes are sorted at a time.
"""

import functools
from typing import Any

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.simd import F32, F64, I32, I64, Emitter, Memory, Value, Variable, transposed
from ...support.arrays import Array
from ..kernels import blocks
from ..kernels.slices import MOST_SLICES
from ..kernels.tables import KEY_COUNT, KEY_SHIFT, KEYS_PER_ZONE, TIER_COUNT, Tables
from ..tree.opening import LIMIT_COLUMNS, UNEVEN_AREA, Rule
from .probing import SLICING_COSTS

# The places in the sorter's argument. It sets QUEUED to all the nodes that it has met.
OWN_NODE, NODES, QUEUE, QUEUED, WAITING, ENTRIES, MET_UP_TO, WIDEST_RUN = range(8)
SLOT_LOOKUP, FIRST_KEY, TIER_WIDTHS, ABOVE, LIMITS, RULE = range(8, 14)
ENTRY_COUNT, WAITING_COUNT, BLOCK_TOTAL, LOWEST, HIGHEST, IS_INCOMPLETE = range(14, 20)
SLICED, SLICED_COUNT = range(20, 22)  # each is a node, with its row of the limits in the upper half
MOST_LOAD = 22  # that two nodes may have together; see _load
_ARGUMENT_COUNT = 23
BATCH = 8

_WIDEST_RUN = 4  # the highest tier at which exact summation takes a run of leaves as one entry

_RULE_NUMBERS = (
    "smooth",
    "curve_per_bend",
    "sliced",
    "sliced_bend",
    "slice_area",
    "slice_thickness",
    "curvature",
)

Node = dict[str, Value]


def _single(word: Value) -> Value:
    return word.to(I32).reinterpret(F32).to(F64)


def _unpack(words: list[Value]) -> Node:
    """Name the fields of nodes, given as their eight 64-bit words."""
    node = {}
    for name, (kind, offset) in (blocks.NODE.fields or {}).items():  # type: ignore[misc]
        word = words[offset // 8]
        if kind.itemsize == 8:
            node[name] = word.reinterpret(F64)
        else:
            half = word >> 8 * (offset % 8)
            node[name] = _single(half) if kind.kind == "f" else half & 0x7FFFFFFF
    return node


def _key(distance: Value, arguments: Memory) -> Value:
    key = (distance.reinterpret(I64) >> KEY_SHIFT) - arguments[FIRST_KEY]
    return key.at_least(0).at_most(KEY_COUNT - 1)


def _place(code: Emitter, arguments: Memory, between: Value, margin: Value) -> list[Value]:
    """Return the lowest and highest slot of two balls' pairs, their tier, and their zone."""
    slots = code.memory(arguments[SLOT_LOOKUP], I32)
    padded = (between + margin).fma(1e-13, margin)
    low = slots.gather(_key(between - padded, arguments)).to(I64)
    high = slots.gather(_key(between + padded, arguments) + 1).to(I64)
    widths = code.memory(arguments[TIER_WIDTHS], F64)
    tier = sum(
        ((low * 0 + 1).where(margin > between * widths[n], 0) for n in range(TIER_COUNT - 1)),
        low * 0,
    )
    zone = _key(between, arguments) >> (KEYS_PER_ZONE.bit_length() - 1)
    return [low, high, tier, zone * TIER_COUNT + tier]


def _load(node: Node, step: Value, bend: Value, curve: Value) -> Value:
    """Return the squared error of a node's proxies, over its half of what the rule allows."""
    step_size, bend_size, size = (node[name].to(F32) for name in ("step_size", "bend_size", "size"))
    per_step, per_bend, per_curve = (1.0 / x.to(F32) for x in (step, bend, curve.at_least(0.0)))
    # Where the kernel is smooth, the error also grows with the size of the whole cell.
    at_bend, at_curve = bend_size * per_bend, (bend_size * per_curve) * (size * per_curve)
    load = (step_size * per_step).at_least(at_bend * at_bend * at_bend)
    load = load.at_least(at_curve * at_curve)  # last, so that overlapping cells' 0 / 0 stays NaN
    return load.where(load >= 0, np.inf).where(node["right"] > 0, 0.0)


def _is_worth_slicing(
    rule: dict[str, Value],
    nodes: tuple[Node, Node],
    limits: list[Value],
    between: Value,
    margin: Value,
) -> Value:
    """Tell whether the rule lets two nodes across a step be sliced, and whether that saves time."""
    step, bend = limits
    sizes = [node["size"].where(node["right"] > 0, node["radius"]) for node in nodes]
    larger = sizes[0].at_least(sizes[1])
    curving = (between * between * rule["curvature"]).fma(-0.25, 1.0).at_least(0.0).sqrt()
    area = step * between * curving * rule["slice_area"]
    is_allowed = (sizes[0] * sizes[1] <= area) & (larger * larger <= area * UNEVEN_AREA)
    is_allowed = is_allowed & (larger < (between - margin) * curving * rule["sliced"])
    is_allowed = is_allowed & (larger < bend * rule["sliced_bend"])

    inverse = 1.0 / step
    thinning = [
        (size.to(F32) / node["radius"].to(F32)).at_least(1.0).to(F64)
        for size, node in zip(sizes, nodes, strict=True)
    ]
    per_radius = thinning[0].at_least(thinning[1]) * inverse * (2.0 / rule["slice_thickness"])
    slice_count = nodes[0]["radius"].at_least(nodes[1]["radius"]) * per_radius
    own, other = (  # about so many blocks would stand for each
        ((node["step_size"] * inverse) * (node["step_size"] * inverse) * 2.0)
        .at_most(node["leaves"].to(F64))
        .at_least(1.0)
        for node in nodes
    )
    per_pair, per_block, per_slice = SLICING_COSTS
    cost = (own + other).fma(per_block, slice_count.fma(per_slice, per_pair))
    # About half of the block pairs would straddle the step.
    return is_allowed & (own * other > cost * 2.0) & (slice_count < MOST_SLICES // 2 - 2)


def _append(target: Memory, count: Variable, numbers: Value, chosen: Value) -> None:
    count.set(count.get() + (target + count.get()).compress(numbers, chosen))


def _emit(code: Emitter, arguments: Memory, *, is_tree: bool) -> None:
    own_words, nodes, queue, waiting, entries, slices = (
        code.memory(arguments[place], I64)
        for place in (OWN_NODE, NODES, QUEUE, WAITING, ENTRIES, SLICED)
    )
    own = _unpack([own_words[word].splat(BATCH) for word in range(8)])
    zero = code.constant(I64, 0)
    zeros, lanes = zero.splat(BATCH), code.lane_numbers(BATCH)
    queued = Variable(arguments[QUEUED])
    place, count, waiting_count, sliced_count = (Variable(zero) for _ in range(4))
    total, highest, lowest = Variable(zeros), Variable(zeros), Variable(zeros + arguments[ABOVE])
    incomplete = Variable(zeros > 0)

    with code.repeat_while(lambda: place.get() < queued.get()):
        size = (queued.get() - place.get()).at_most(BATCH)
        here = queue.vector(place.get(), BATCH).where(lanes < size, 0)
        place.set(place.get() + size)
        other = _unpack(transposed([nodes.vector(here.lane(n) * 8, 8) for n in range(BATCH)]))
        dx, dy, dz = (other[axis] - own[axis] for axis in "xyz")
        between, margin = dx.fma(dx, dy.fma(dy, dz * dz)).sqrt(), other["radius"] + own["radius"]
        low, high, tier, zone = _place(code, arguments, between, margin)
        wanted = (lanes < size) & (low < arguments[ABOVE]) & (high > 0)
        wanted = wanted & (other["end"] > arguments[MET_UP_TO])

        if is_tree:
            run = low * LIMIT_COLUMNS + (high - low).at_most(LIMIT_COLUMNS - 1)
            both = code.memory(arguments[LIMITS], I64).gather(run)
            rule = {
                name: code.memory(arguments[RULE], F64)[n] for n, name in enumerate(_RULE_NUMBERS)
            }
            limits = [_single(both), _single(both >> 32)]
            step, bend = limits
            curve = (bend * rule["curve_per_bend"]).at_most((between - margin) * rule["smooth"])
            own_load, other_load = (_load(node, step, bend, curve) for node in (own, other))
            summed = wanted & (own_load + other_load < arguments[MOST_LOAD].to(F32))
            wanted = wanted & ~summed
            # Far from the steps, where most nodes are, nothing can be sliced.
            at_step = wanted & (step < np.inf)
            undecided = Variable(wanted)
            with code.when(at_step.bits() > 0):
                sliced = at_step & _is_worth_slicing(rule, (own, other), limits, between, margin)
                _append(slices, sliced_count, (run << 32) | here, sliced)
                undecided.set(wanted & ~sliced)
            wanted = undecided.get()
            is_larger = (other["radius"] > own["radius"]) | (own_load < 1.0)
            opened = wanted & (other_load >= 1.0) & is_larger
            _append(waiting, waiting_count, here, wanted & ~opened)
        else:
            is_run = low.equals(high) & (tier <= arguments[WIDEST_RUN]) & (other["block_count"] > 0)
            summed = wanted & (is_run | (other["right"].equals(0)))
            opened = wanted & ~summed

        has_children = other["end"] > here + 1
        lacking = opened & ~has_children | summed & other["block_count"].equals(0)
        incomplete.set(incomplete.get() | lacking)
        opened = opened & has_children
        for child in (here + 1, other["right"]):
            _append(queue, queued, child, opened)

        total.set(total.get() + other["block_count"].where(summed, 0))
        lowest.set(low.where(summed, lowest.get()).at_most(lowest.get()))
        highest.set(high.where(summed, 0).at_least(highest.get()))
        columns = [other["first_block"], other["block_count"], low, high, zone, *[zeros] * 3]
        chosen = summed.bits()
        for lane, row in enumerate(transposed(columns)):
            entries[count.get() * blocks.ENTRY_COLUMNS] = row
            count.set(count.get() + ((chosen >> lane) & 1))

    arguments[QUEUED], arguments[ENTRY_COUNT] = queued.get(), count.get()
    arguments[WAITING_COUNT], arguments[BLOCK_TOTAL] = waiting_count.get(), total.get().total()
    arguments[SLICED_COUNT] = sliced_count.get()
    arguments[LOWEST] = lowest.get().reduce(Value.at_most)
    arguments[HIGHEST] = highest.get().reduce(Value.at_least)
    arguments[IS_INCOMPLETE] = incomplete.get().bits()


@functools.cache
def _compile(is_tree: bool) -> Any:
    return compile_emitted(functools.partial(_emit, is_tree=is_tree), f"sorter {is_tree}")


def make_sorter(tables: Tables, rule: Rule | None) -> tuple[int, Array]:
    """Return a compiled sorter's address, and its argument.

    The tables that the argument points to follow it in one array, so they live as long.
    """
    pointed_to = {SLOT_LOOKUP: tables.slot_lookup, TIER_WIDTHS: tables.tier_widths}
    if rule is not None:
        numbers = np.array([getattr(rule, name) for name in _RULE_NUMBERS])
        pointed_to |= {LIMITS: rule.limits, RULE: numbers}
    words = [table.tobytes() + bytes(-table.nbytes % 8) for table in pointed_to.values()]
    arguments = np.frombuffer(b"".join([bytes(8 * _ARGUMENT_COUNT), *words]), np.int64).copy()
    offsets = np.cumsum([8 * _ARGUMENT_COUNT, *map(len, words[:-1])])
    arguments[list(pointed_to)] = arguments.ctypes.data + offsets
    arguments[FIRST_KEY], arguments[ABOVE] = tables.first_key, len(tables.slots) - 2
    arguments[WIDEST_RUN], arguments[MOST_LOAD] = _WIDEST_RUN, 2
    return int(_compile(rule is not None).address), arguments
