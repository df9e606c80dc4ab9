"""Sorting the nodes of another tree by what one own node must do with them.

A node is out of range, or becomes an entry for a kernel, or is sliced, or is
opened so that its children join the queue, or waits for the own node's
children. Eight nodes are sorted at a time.
"""

import functools
from typing import Any

import numpy as np

from ...compiler.emitted import compile_emitted
from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F32, F64, I32, I64, Emitter, Memory, Value, Variable, transposed
from ...support.arrays import Array
from ..kernels import blocks
from ..kernels.slices import MOST_SLICES
from ..kernels.tables import KEY_COUNT, KEY_SHIFT, KEYS_PER_ZONE, TIER_COUNT, Tables
from .probing import SLICING_COSTS
from .rule import LIMIT_COLUMNS, UNEVEN_AREA, OpeningRule

BATCH = 8
_WIDEST_RUN = 4  # the highest tier at which exact summation takes a run of leaves as one entry


class SorterArguments(Record):
    own_node = Pointer(I64)
    nodes = Pointer(I64)  # of the other tree
    queue = Pointer(I64)  # the nodes to sort; the children of opened ones join it
    queued = Integer()
    met_up_to = Integer()  # nodes that end here or before are skipped
    widest_run = Integer()
    most_load = Integer()  # that two nodes may have together; see _load

    # The intervals, as in `Tables`, and the `OpeningRule`.
    slot_above = Integer()  # the range
    slot_lookup = Pointer(I32)
    first_key = Integer()
    tier_widths = Pointer(F64)
    limits = Pointer(I64)  # each word is the limits at steps and at bends
    smooth = Number()
    curve_per_bend = Number()
    sliced_radius = Number()
    sliced_bend = Number()
    slice_area = Number()
    slice_thickness = Number()
    curvature = Number()

    # The outcome.
    entries = Pointer(I64)
    entry_count = Integer()
    block_total = Integer()
    lowest_slot = Integer()
    highest_slot = Integer()
    waiting = Pointer(I64)
    waiting_count = Integer()
    sliced = Pointer(I64)  # each is a node, with its run of edges in the upper half
    sliced_count = Integer()
    is_incomplete = Integer()  # the tree lacks something that is needed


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


def _key(distance: Value, arguments: SorterArguments) -> Value:
    key = (distance.reinterpret(I64) >> KEY_SHIFT) - arguments.first_key
    return key.at_least(0).at_most(KEY_COUNT - 1)


def _place(arguments: SorterArguments, between: Value, margin: Value) -> list[Value]:
    """Return the lowest and highest slot of two balls' pairs, their tier, and their zone."""
    slots = arguments.slot_lookup
    padded = (between + margin).fma(1e-13, margin)
    low = slots.gather(_key(between - padded, arguments)).to(I64)
    high = slots.gather(_key(between + padded, arguments) + 1).to(I64)
    widths = arguments.tier_widths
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
    rule: SorterArguments,
    nodes: tuple[Node, Node],
    limits: list[Value],
    between: Value,
    margin: Value,
) -> Value:
    """Tell whether the rule lets two nodes across a step be sliced, and whether that saves time."""
    step, bend = limits
    sizes = [node["size"].where(node["right"] > 0, node["radius"]) for node in nodes]
    larger = sizes[0].at_least(sizes[1])
    curving = (between * between * rule.curvature).fma(-0.25, 1.0).at_least(0.0).sqrt()
    area = step * between * curving * rule.slice_area
    is_allowed = (sizes[0] * sizes[1] <= area) & (larger * larger <= area * UNEVEN_AREA)
    is_allowed = is_allowed & (larger < (between - margin) * curving * rule.sliced_radius)
    is_allowed = is_allowed & (larger < bend * rule.sliced_bend)

    inverse = 1.0 / step
    thinning = [
        (size.to(F32) / node["radius"].to(F32)).at_least(1.0).to(F64)
        for size, node in zip(sizes, nodes, strict=True)
    ]
    per_radius = thinning[0].at_least(thinning[1]) * inverse * (2.0 / rule.slice_thickness)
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


def _emit(arguments: SorterArguments, *, is_tree: bool) -> None:
    code, own_words, nodes = arguments.code, arguments.own_node, arguments.nodes
    queue, waiting = arguments.queue, arguments.waiting
    entries, slices = arguments.entries, arguments.sliced
    own = _unpack([own_words[word].splat(BATCH) for word in range(8)])
    zero = code.constant(I64, 0)
    zeros, lanes = zero.splat(BATCH), code.lane_numbers(BATCH)
    queued = Variable(arguments.queued)
    place, count, waiting_count, sliced_count = (Variable(zero) for _ in range(4))
    total, highest, lowest = (
        Variable(zeros),
        Variable(zeros),
        Variable(zeros + arguments.slot_above),
    )
    incomplete = Variable(zeros > 0)

    with code.repeat_while(lambda: place.get() < queued.get()):
        size = (queued.get() - place.get()).at_most(BATCH)
        here = queue.vector(place.get(), BATCH).where(lanes < size, 0)
        place.set(place.get() + size)
        other = _unpack(transposed([nodes.vector(here.lane(n) * 8, 8) for n in range(BATCH)]))
        dx, dy, dz = (other[axis] - own[axis] for axis in "xyz")
        between, margin = dx.fma(dx, dy.fma(dy, dz * dz)).sqrt(), other["radius"] + own["radius"]
        low, high, tier, zone = _place(arguments, between, margin)
        wanted = (lanes < size) & (low < arguments.slot_above) & (high > 0)
        wanted = wanted & (other["end"] > arguments.met_up_to)

        if is_tree:
            run = low * LIMIT_COLUMNS + (high - low).at_most(LIMIT_COLUMNS - 1)
            both = arguments.limits.gather(run)
            limits = [_single(both), _single(both >> 32)]
            step, bend = limits
            curve = (bend * arguments.curve_per_bend).at_most((between - margin) * arguments.smooth)
            own_load, other_load = (_load(node, step, bend, curve) for node in (own, other))
            summed = wanted & (own_load + other_load < arguments.most_load.to(F32))
            wanted = wanted & ~summed
            # Far from the steps, where most nodes are, nothing can be sliced.
            at_step = wanted & (step < np.inf)
            undecided = Variable(wanted)
            with code.when(at_step.bits() > 0):
                sliced = at_step & _is_worth_slicing(
                    arguments, (own, other), limits, between, margin
                )
                slices.append(sliced_count, (run << 32) | here, sliced)
                undecided.set(wanted & ~sliced)
            wanted = undecided.get()
            is_larger = (other["radius"] > own["radius"]) | (own_load < 1.0)
            opened = wanted & (other_load >= 1.0) & is_larger
            waiting.append(waiting_count, here, wanted & ~opened)
        else:
            is_run = low.equals(high) & (tier <= arguments.widest_run) & (other["block_count"] > 0)
            summed = wanted & (is_run | (other["right"].equals(0)))
            opened = wanted & ~summed

        has_children = other["end"] > here + 1
        lacking = opened & ~has_children | summed & other["block_count"].equals(0)
        incomplete.set(incomplete.get() | lacking)
        opened = opened & has_children
        for child in (here + 1, other["right"]):
            queue.append(queued, child, opened)

        total.set(total.get() + other["block_count"].where(summed, 0))
        lowest.set(low.where(summed, lowest.get()).at_most(lowest.get()))
        highest.set(high.where(summed, 0).at_least(highest.get()))
        columns = [other["first_block"], other["block_count"], low, high, zone, *[zeros] * 3]
        chosen = summed.bits()
        for lane, row in enumerate(transposed(columns)):
            entries[count.get() * blocks.ENTRY_COLUMNS] = row
            count.set(count.get() + ((chosen >> lane) & 1))

    arguments.queued, arguments.entry_count = queued.get(), count.get()
    arguments.waiting_count, arguments.block_total = waiting_count.get(), total.get().total()
    arguments.sliced_count = sliced_count.get()
    arguments.lowest_slot = lowest.get().reduce(Value.at_most)
    arguments.highest_slot = highest.get().reduce(Value.at_least)
    arguments.is_incomplete = incomplete.get().bits()


@functools.cache
def _compile(is_tree: bool) -> Any:
    def emit(code: Emitter, memory: Memory) -> None:
        _emit(SorterArguments(code, memory), is_tree=is_tree)

    return compile_emitted(emit, f"sorter {is_tree}")


def make_sorter(tables: Tables, rule: OpeningRule | None) -> tuple[int, Array]:
    """Return a compiled sorter's address, and its argument."""
    numbers: dict[str, float] = {
        "first_key": tables.first_key,
        "slot_above": len(tables.slots) - 2,
        "widest_run": _WIDEST_RUN,
        "most_load": 2,
    }
    arrays = {"slot_lookup": tables.slot_lookup, "tier_widths": tables.tier_widths}
    if rule is not None:
        arrays["limits"] = rule.limits
        numbers |= {
            name: getattr(rule, name) for name, kind in SorterArguments.layout if kind is np.float64
        }
    return int(_compile(rule is not None).address), SorterArguments.holding(arrays, **numbers)
