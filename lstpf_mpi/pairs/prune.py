"""Cutting trees down to what a neighbour's walk can reach."""

import numpy as np

from ..arrays import Array
from .classify import gap, is_fine, lookups_of, pointer, size_limits, slot_range
from .forest import Forest, Method
from .jit import compiled
from .opening import Rule
from .tables import Tables


@compiled
def outer_radius(nodes: Array, x: float, y: float, z: float) -> float:
    """Return the radius of the ball about a point that holds every node's own ball."""
    radius = 0.0
    for node in nodes:
        between, margin = gap(node, (x, y, z, 0.0))
        radius = max(radius, between + margin)
    return radius * (1 + 1e-9)


@compiled
def prune_tree(
    nodes: Array, balls: Array, tables: Tables, rule: Rule | None
) -> tuple[Array, Array]:
    """Return the nodes, relinked, and the blocks that a walk from inside the balls can use."""
    lookups, above = lookups_of(tables), len(tables.slots) - 2
    kept_before = np.zeros(len(nodes) + 1, np.int64)
    blocks_before = np.zeros(2 * len(nodes) + 2, np.int64)
    kept = np.empty(len(nodes), np.int64)
    count = index = 0
    while index < len(nodes):
        node = nodes[index]
        reached = opened = False
        for ball in range(len(balls)):
            between, margin = gap(
                node, (balls[ball, 0], balls[ball, 1], balls[ball, 2], balls[ball, 3])
            )
            low, high = slot_range(between, margin, lookups)
            if low == above:
                continue
            reached = True
            step = bend = 0.0
            if rule is not None:
                step, bend = size_limits(
                    pointer(rule.limits), rule.smooth, between - margin, low, high
                )
            opened = not is_fine(node, step, bend)
            if opened or node["is_leaf"]:
                break
        if reached and (node["is_leaf"] or rule is not None):
            for block in range(node["first_block"], node["first_block"] + node["block_count"]):
                blocks_before[block + 1] = 1
        kept[count], kept_before[index + 1] = index, 1
        count += 1
        index = index + 1 if opened else node["end"]

    chosen = np.empty(len(blocks_before), np.int64)
    for block in range(len(blocks_before) - 1):
        chosen[blocks_before[block]] = block
        blocks_before[block + 1] += blocks_before[block]
    for index in range(len(nodes)):
        kept_before[index + 1] += kept_before[index]
    pruned = np.empty(count, nodes.dtype)
    for place in range(count):
        pruned[place] = nodes[kept[place]]
        node = pruned[place]
        first = node["first_block"]
        present = blocks_before[first + node["block_count"]] - blocks_before[first]
        node["block_count"] = present if present == node["block_count"] else 0
        node["first_block"], node["end"] = blocks_before[first], kept_before[node["end"]]
    return pruned, chosen[: blocks_before[-1]].copy()


def prune(forest: Forest, balls_by_tile: dict[int, Array], method: Method) -> Forest:
    """Return the part of a forest that is needed by walks from each tile's partners."""
    style, tables, rule = method
    starts = np.cumsum(forest.trees[:, 2:], axis=0) - forest.trees[:, 2:]
    trees, pieces = [], []
    for number in np.flatnonzero(np.isin(forest.trees[:, 1], list(balls_by_tile))):
        (field, tile, node_count, _), (node, block) = forest.trees[number], starts[number]
        nodes, chosen = prune_tree(
            forest.nodes[node : node + node_count], balls_by_tile[tile], tables, rule
        )
        trees.append((field, tile, len(nodes), len(chosen)))
        pieces.append((nodes, chosen + block))
    part = style.empty_forest(np.array(trees, np.int64).reshape(-1, 4))
    if pieces:
        np.concatenate([nodes for nodes, _ in pieces], out=part.nodes)
        chosen = np.concatenate([chosen for _, chosen in pieces])
        np.take(forest.positions, chosen, axis=0, out=part.positions, mode="clip")
        np.take(forest.values, chosen, axis=0, out=part.values, mode="clip")
    return part
