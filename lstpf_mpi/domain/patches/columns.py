"""Checking that patch columns mark compact regions, and the same ones in every catalogue."""

import numpy as np

from ...model.geometry import Geometry
from ...model.settings import DEFAULT_PATCHES
from ...support.arrays import Array
from ..sample import Excerpt

_PATCHES_TRIED, _POINTS_TRIED = 64, 4096
_FEWEST_POINTS = 30
# Of the points about its middle, a round patch owns all, and a strip of 1 by 8 about this share.
_LEAST_OWN_SHARE = 0.3
_NEIGHBOURS = 10


def _is_scattered(positions: Array, labels: Array) -> bool:
    """Tell whether many points are in patches whose middles mostly hold other patches' points."""
    names, sizes = np.unique(labels, return_counts=True)
    names = names[sizes > 1]
    axes = np.ascontiguousarray(positions.T)
    tried = scattered = 0
    for name in names[:: len(names) // _PATCHES_TRIED + 1]:
        is_own = labels == name
        squares = ((axes - axes[:, is_own].mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
        own = np.sort(squares[is_own])
        tried += len(own)
        if is_own[squares <= own[len(own) // 2]].mean() < _LEAST_OWN_SHARE:
            scattered += len(own)
    return tried >= _FEWEST_POINTS and scattered > tried / 4


def _views(positions: Array, geometry: Geometry) -> list[Array]:
    """In space, patches may also be cones from the observer, or columns through a box."""
    if geometry.dimensions < 3:
        return [positions]
    distances = np.maximum(np.linalg.norm(positions, axis=1, keepdims=True), 1e-300)
    return [positions, positions / distances, *(np.delete(positions, n, 1) for n in range(3))]


def _disagrees(excerpt: Excerpt, reference: Excerpt) -> bool:
    """Tell whether some patches of one catalogue lie where another has other patches."""
    from scipy.spatial import KDTree

    if len(reference.labels) < _FEWEST_POINTS:
        return False
    tree = KDTree(reference.positions)
    distances, neighbours = tree.query(excerpt.positions, _NEIGHBOURS)
    spacing = tree.query(reference.positions[neighbours[:, 0]], [_NEIGHBOURS])[0][:, 0]
    overlaps = distances[:, 0] <= spacing / 2
    is_astray = overlaps & ~np.any(reference.labels[neighbours] == excerpt.labels[:, None], axis=1)
    # Points on a border stray by chance, but not most of a patch.
    _, patch, sizes = np.unique(excerpt.labels, return_inverse=True, return_counts=True)
    strays = np.bincount(patch, is_astray)
    misplaced = strays[strays > sizes / 2].sum()
    # A sparse reference misses whole patches, about as often as it has one point of them.
    missed = np.mean(np.bincount(np.unique(reference.labels, return_inverse=True)[1]) <= 2)
    if misplaced >= max(min(3, len(patch)), (0.01 + 2 * missed) * len(patch)):
        return True
    return bool(is_astray.sum() > max(0.75 * overlaps.sum(), _FEWEST_POINTS))


def check_patch_columns(excerpts: list[Excerpt], geometry: Geometry, patches: int) -> list[str]:
    """Return warnings about the patch columns, which hold some number of patches in all."""
    size = max(_POINTS_TRIED, 16 * patches)
    labelled = [each.labelled(size) for each in excerpts if np.any(each.labels >= 0)]
    if not labelled or patches < 2:
        return []
    # Asking for as many patches as the column has would select the column.
    remedy = (
        f"--patches {DEFAULT_PATCHES - (patches == DEFAULT_PATCHES)} makes compact patches for "
        "all catalogues in its place"
    )
    scattered = [
        each.name
        for each in labelled
        if all(_is_scattered(view, each.labels) for view in _views(each.positions, geometry))
    ]
    if scattered:
        return [
            f"the patch column of {', '.join(scattered)} does not mark compact regions: its "
            "patches are scattered or thin, as when the numbers start again in each tract. "
            f"Jackknife and bootstrap errors from it are unreliable; {remedy}"
        ]
    reference = max(labelled, key=lambda each: len(each.labels))
    others = [
        each.name
        for each in labelled
        if each is not reference and _disagrees(each.labelled(_POINTS_TRIED), reference)
    ]
    if others:
        return [
            f"the patch column of {', '.join(others)} does not agree with that of "
            f"{reference.name}: the same number marks different regions. Jackknife and bootstrap "
            f"errors from it are wrong; {remedy}"
        ]
    return []
