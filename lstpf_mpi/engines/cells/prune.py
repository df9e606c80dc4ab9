"""Cutting trees down to what a neighbour's walk can reach.

Under the strictest rule, the sorter's choices only get coarser as the own ball
shrinks. So whatever a walk from inside a ball needs is met when the ball itself
is the own node.
"""

import numpy as np

from ...compiler.emitted import call_emitted
from ...compiler.jit import address, compiled
from ...support.arrays import Array
from ..kernels import blocks
from .forest import TILE, Forest
from .kdtree import distance_between
from .rule import STEP_DISTANCE, STEP_LARGEST_SLICED, STEP_LIMIT, OpeningRule, strictest
from .summer import WalkMethod
from .walk import Workspace, make_workspace

_SLACK = 1.01  # the sorter rounds distances outwards, by less than this


def outer_radius(nodes: Array, centre: Array) -> float:
    """Return the radius of the ball about a point that holds every node's own ball."""
    distances = np.sqrt(sum((nodes[axis] - x) ** 2 for axis, x in zip("xyz", centre, strict=True)))
    return float((distances + nodes["radius"]).max()) * (1 + 1e-9)


@compiled
def _mark(
    nodes: Array, balls: Array, workspace: Workspace, is_met: Array, is_summed: Array
) -> None:
    """Mark the nodes that the balls meet, and the blocks that they sum."""
    sort, sorting, entries, queue = workspace[:4]
    request = sorting[0]
    request["nodes"] = address(nodes, 0)
    for ball in range(len(balls)):
        queue[0], request["queued"], request["own_node"] = 0, 1, address(balls, ball)
        call_emitted(sort, sorting)
        for place in range(request["queued"]):
            is_met[queue[place]] = True
        for entry in range(request["entry_count"]):
            is_summed[entries[entry, blocks.FIRST_BLOCK]] = True


@compiled
def _mark_sliced(nodes: Array, balls: Array, steps: Array, is_met: Array, is_summed: Array) -> None:
    """Mark what the balls may slice: all of a cell across a step, as finely as the step needs."""
    for ball in balls:
        for row in range(len(steps)):
            edge, limit = steps[row, STEP_DISTANCE], steps[row, STEP_LIMIT]
            largest = steps[row, STEP_LARGEST_SLICED] * _SLACK
            index = sliced_until = 0
            while index < len(nodes):
                node = nodes[index]
                if index >= sliced_until:
                    margin = node["radius"] + ball["radius"]
                    if abs(distance_between(node, ball) - edge) > margin + edge * (_SLACK - 1):
                        index = node["end"]
                        continue
                    if node["size"] <= largest:
                        sliced_until = node["end"]
                is_fine = not node["right"] or node["step_size"] <= limit
                if index < sliced_until:
                    is_met[index] = True
                    is_summed[node["first_block"]] |= is_fine
                is_opened = node["right"] and (
                    is_met[index + 1] or (index < sliced_until and not is_fine)
                )
                index = index + 1 if is_opened else node["end"]


def _prune_tree(
    nodes: Array, block_count: int, balls: Array, workspace: Workspace, rule: OpeningRule | None
) -> tuple[Array, Array]:
    """Return the nodes that are needed, relinked, and the numbers of their blocks."""
    as_leaves = np.zeros(len(balls), blocks.NODE)
    as_leaves["x"], as_leaves["y"], as_leaves["z"], as_leaves["radius"] = balls.T
    is_met, is_sent = np.zeros(len(nodes), bool), np.zeros(block_count, bool)
    _mark(nodes, as_leaves, workspace, is_met, is_sent)
    if rule is not None:
        _mark_sliced(nodes, as_leaves, rule.steps, is_met, is_sent)
    kept = nodes[is_met]
    first, count = kept["first_block"], kept["block_count"]
    if rule is not None:  # a cell that the ball opens may be fine enough for a part of it
        for layer in range(count.max(initial=0)):
            is_sent[first[(count > layer) & (kept["right"] > 0)] + layer] = True
    sent_before, met_before = (np.r_[0, np.cumsum(marks)] for marks in (is_sent, is_met))
    kept["block_count"] = np.where(
        sent_before[first + count] - sent_before[first] == count, count, 0
    )
    kept["first_block"], kept["end"] = sent_before[first], met_before[kept["end"]]
    kept["right"] = met_before[kept["right"]]
    return kept, np.flatnonzero(is_sent)


def prune(forest: Forest, balls_by_tile: dict[int, Array], method: WalkMethod) -> Forest:
    """Return the part of a forest that is needed by walks from each tile's partners."""
    rule = method.rule
    workspace = make_workspace(method.tables, rule and strictest(rule), forest)
    # A ball stands for the most demanding own node: it takes half the load, and no runs of leaves.
    workspace.sorting[["met_up_to", "widest_run", "most_load"]] = -1, -1, 1
    starts = forest.starts
    trees, pieces = [], []
    for number in np.flatnonzero(np.isin(forest.trees[:, TILE], list(balls_by_tile))):
        (field, tile, node_count, block_count), (node, block) = forest.trees[number], starts[number]
        whole = forest.nodes[node : node + node_count]
        nodes, chosen = _prune_tree(whole, block_count, balls_by_tile[tile], workspace, rule)
        trees.append((field, tile, len(nodes), len(chosen)))
        pieces.append((nodes, chosen + block))
    part = method.block_format.empty_forest(np.array(trees, np.int64).reshape(-1, 4))
    if pieces:
        np.concatenate([nodes for nodes, _ in pieces], out=part.nodes)
        chosen = np.concatenate([chosen for _, chosen in pieces])
        np.take(forest.positions, chosen, axis=0, out=part.positions, mode="clip")
        np.take(forest.values, chosen, axis=0, out=part.values, mode="clip")
    return part
