"""Sorting the nodes of another tree by what one own node must do with them.

A node is out of range, or becomes an entry for the kernel, or is opened so
that its children join the queue, or waits for the own node's children. Eight
nodes are sorted at a time, without branches.
"""

import functools
from typing import Any

import numpy as np

from . import blocks
from .emitted import compile_emitted
from .opening import LIMIT_COLUMNS, Rule
from .simd import F32, F64, I32, I64, Emitter, Memory, Value, Variable, transposed
from .tables import KEY_COUNT, KEY_SHIFT, KEYS_PER_ZONE, TIER_COUNT, Tables

# The places in the sorter's argument. It sets QUEUED to all the nodes that it has met.
OWN_NODE, NODES, QUEUE, QUEUED, WAITING, ENTRIES, MET_UP_TO, WIDEST_RUN = range(8)
SLOT_LOOKUP, FIRST_KEY, TIER_WIDTHS, ABOVE, LIMITS, RULE = range(8, 14)
ENTRY_COUNT, WAITING_COUNT, BLOCK_TOTAL, LOWEST, HIGHEST, IS_INCOMPLETE = range(14, 20)
ARGUMENT_COUNT = 20
BATCH = 8

_WIDEST_RUN = 4  # the highest tier at which exact summation takes a run of leaves as one entry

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


def _fine_enough(
    code: Emitter,
    arguments: Memory,
    nodes: tuple[Node, Node],
    nearest: Value,
    low: Value,
    high: Value,
) -> list[Value]:
    """Tell for both nodes whether the opening rule lets their blocks stand for them."""
    limits, smooth = code.memory(arguments[LIMITS], I64), code.memory(arguments[RULE], F64)[0]
    both = limits.gather(low * LIMIT_COLUMNS + (high - low).at_most(LIMIT_COLUMNS - 1))
    step, bend = _single(both), _single(both >> 32).at_most(nearest * smooth)
    return [
        (step >= node["step_size"]) & (bend > node["bend_size"]) | (node["right"].equals(0))
        for node in nodes
    ]


def _shortcuts(
    code: Emitter, arguments: Memory, nodes: tuple[Node, Node], between: Value, margin: Value
) -> tuple[Value, Value]:
    """Return an entry's ramp, and whether the other node is small enough to be aligned."""
    rule, other = code.memory(arguments[RULE], F64), nodes[1]
    own_size, other_size = (node["radius"].where(node["right"] > 0, 0.0) for node in nodes)
    turning = other["phase_size"].at_least(nodes[0]["phase_size"]) * between.fma(
        other["frame_turn"], 1.0
    )
    aligned = (turning < between * rule[2]) & (margin < between * 0.1)
    return (other_size.at_least(own_size) * rule[1]).reinterpret(I64), aligned


def _emit(code: Emitter, arguments: Memory, *, is_tree: bool) -> None:
    own_words, nodes, queue, waiting, entries = (
        code.memory(arguments[place], I64) for place in (OWN_NODE, NODES, QUEUE, WAITING, ENTRIES)
    )
    own = _unpack([own_words[word].splat(BATCH) for word in range(8)])
    zero = code.constant(I64, 0)
    zeros, lanes = zero.splat(BATCH), code.lane_numbers(BATCH)
    queued, place, count, waiting_count = (
        Variable(x) for x in (arguments[QUEUED], zero, zero, zero)
    )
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

        ramp = centre = zeros
        if is_tree:
            own_fine, other_fine = _fine_enough(
                code, arguments, (own, other), between - margin, low, high
            )
            opened = wanted & ~other_fine & (own_fine | (other["radius"] > own["radius"]))
            waits = wanted & ~opened & ~own_fine
            waiting_count.set(
                waiting_count.get() + (waiting + waiting_count.get()).compress(here, waits)
            )
            summed = wanted & own_fine & other_fine
            ramp, aligned = _shortcuts(code, arguments, (own, other), between, margin)
            centre = (here * blocks.NODE.itemsize + arguments[NODES]).where(
                aligned & (high - low < 2), 0
            )
        else:
            is_run = low.equals(high) & (tier <= arguments[WIDEST_RUN]) & (other["block_count"] > 0)
            summed = wanted & (is_run | (other["right"].equals(0)))
            opened = wanted & ~summed

        has_children = other["end"] > here + 1
        lacking = opened & ~has_children | summed & other["block_count"].equals(0)
        incomplete.set(incomplete.get() | lacking)
        opened = opened & has_children
        for child in (here + 1, other["right"]):
            queued.set(queued.get() + (queue + queued.get()).compress(child, opened))

        total.set(total.get() + other["block_count"].where(summed, 0))
        lowest.set(low.where(summed, lowest.get()).at_most(lowest.get()))
        highest.set(high.where(summed, 0).at_least(highest.get()))
        columns = [other["first_block"], other["block_count"], low, high, zone, ramp, centre, zeros]
        chosen = summed.bits()
        for lane, row in enumerate(transposed(columns)):
            entries[count.get() * blocks.ENTRY_COLUMNS] = row
            count.set(count.get() + ((chosen >> lane) & 1))

    arguments[QUEUED], arguments[ENTRY_COUNT] = queued.get(), count.get()
    arguments[WAITING_COUNT], arguments[BLOCK_TOTAL] = waiting_count.get(), total.get().total()
    arguments[LOWEST] = lowest.get().reduce(Value.at_most)
    arguments[HIGHEST] = highest.get().reduce(Value.at_least)
    arguments[IS_INCOMPLETE] = incomplete.get().bits()


@functools.cache
def _compile(is_tree: bool) -> Any:
    return compile_emitted(functools.partial(_emit, is_tree=is_tree), f"sorter {is_tree}")


class Sorter:
    """A compiled sorter, with the tables that its argument points to."""

    def __init__(self, tables: Tables, rule: Rule | None) -> None:
        self.address = int(_compile(rule is not None).address)
        self._arrays = {SLOT_LOOKUP: tables.slot_lookup, TIER_WIDTHS: tables.tier_widths}
        if rule is not None:
            self._arrays |= {
                LIMITS: rule.limits,
                RULE: np.array([rule.smooth, rule.ramp, rule.aligned]),
            }
        self.arguments = np.zeros(ARGUMENT_COUNT, np.int64)
        for place, array in self._arrays.items():
            self.arguments[place] = array.ctypes.data
        self.arguments[[FIRST_KEY, ABOVE, WIDEST_RUN]] = (
            tables.first_key,
            len(tables.slots) - 2,
            _WIDEST_RUN,
        )
