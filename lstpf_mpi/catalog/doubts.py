"""Checking that columns hold what their roles call for, above all where they were guessed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..support.arrays import Array
from .columns import Roles

_MAGNITUDES = (5.0, 35.0)
_REDSHIFTS = (-0.01, 12.0)
_LARGE_SHAPE, _WILD_SHAPE = 2.0, 10.0  # noise takes valid ellipticities a little past 1
_WEIGHT_NAME = re.compile(r"(^|_)(weights?|wgt|wei)(_|\d*$)|weight$|^w_", re.IGNORECASE)


@dataclass
class Profile:
    """Counts and extremes of the rows in use, which do not depend on how ranks share them."""

    counts: Counter[str] = field(default_factory=Counter)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    def widen(self, key: str, low: float, high: float) -> None:
        before = self.ranges.get(key, (low, high))
        self.ranges[key] = min(before[0], float(low)), max(before[1], float(high))

    def add(self, page: dict[str, Array]) -> None:
        """Count the telling values in a page, whose extremes are in `ranges` already."""
        self.counts["rows"] += len(next(iter(page.values())))
        if "k" in page and self.ranges["k"][1] > _MAGNITUDES[0]:
            is_magnitude = (page["k"] > _MAGNITUDES[0]) & (page["k"] < _MAGNITUDES[1])
            self.counts["magnitudes"] += int(np.count_nonzero(is_magnitude))
        if "g1" in page and np.abs([self.ranges["g1"], self.ranges["g2"]]).max() > _LARGE_SHAPE:
            sizes = np.maximum(np.abs(page["g1"]), np.abs(page["g2"]))
            self.counts["large shapes"] += int(np.count_nonzero(sizes > _LARGE_SHAPE))
            self.counts["wild shapes"] += int(np.count_nonzero(sizes > _WILD_SHAPE))

    def merge(self, other: Profile) -> None:
        self.counts += other.counts
        for key, extremes in other.ranges.items():
            self.widen(key, *extremes)


def _without(roles: Roles, *left_out: str) -> str:
    return ",".join(f"{role}={column}" for role, column in roles.items() if role not in left_out)


def wild_shapes(profile: Profile, roles: Roles, *, is_guess: bool) -> Iterator[str]:
    """Warn of a few ellipticities far beyond the rest, or of guessed ones that are all so."""
    rows, large, wild = (profile.counts[key] for key in ("rows", "large shapes", "wild shapes"))
    if not wild:
        return
    g1, g2 = roles["g1"], roles["g2"]
    largest = np.abs([profile.ranges["g1"], profile.ranges["g2"]]).max()
    if large < 0.3 * rows:
        yield (
            f"{g1} or {g2} is beyond {_WILD_SHAPE:g} in {wild} rows, up to {largest:.3g}. Failed "
            "fits like these swamp the rest; cut them with --where"
        )
    elif is_guess and wild > rows / 2:
        yield (
            f"{g1} and {g2} are taken as shear, but reach {largest:.3g}. If they are meant, say so "
            f"with --columns {_without(roles)}"
        )


def doubtful_guesses(
    profile: Profile, roles: Roles, names: Sequence[str], *, has_angle_units: bool
) -> Iterator[str]:
    """Warn of columns whose usual names may have misled."""
    ranges, extents = (
        profile.ranges,
        {key: high - low for key, (low, high) in profile.ranges.items()},
    )
    if profile.counts["magnitudes"] > 0.8 * profile.counts["rows"]:
        yield (
            f"column {roles['k']} is taken as a scalar field, but looks like a magnitude. For "
            f"counts, give --columns {_without(roles, 'k')}; to keep it, add k={roles['k']} to that"
        )
    if "z" in roles and _REDSHIFTS[0] <= ranges["z"][0] <= ranges["z"][1] <= _REDSHIFTS[1]:
        is_like_a_side = any(0.8 * extents[n] <= extents["z"] <= 1.2 * extents[n] for n in "xy")
        if extents["z"] and not is_like_a_side:
            yield (
                f"column {roles['z']} is taken as a third axis, but looks like a redshift. For a "
                f"flat sky, give --columns {_without(roles, 'z')}; to keep it, add z={roles['z']}"
            )
    if "ra" in roles and not has_angle_units:
        is_one_turn = 0.9 * 2 * np.pi < extents["ra"] and np.abs(ranges["ra"]).max() <= 2 * np.pi
        if is_one_turn and np.abs(ranges["dec"]).max() <= np.pi / 2:
            yield (
                f"{roles['ra']} and {roles['dec']} are read as degrees, but look like radians; "
                "say which with --angle-units"
            )
    if "w" not in roles and (weights := list(filter(_WEIGHT_NAME.search, names))):
        yield (
            f"no weights are used, though {' or '.join(weights[:4])} may be meant as such. Give "
            f"--columns {_without(roles)} with w={weights[0]}, or without to confirm"
        )
