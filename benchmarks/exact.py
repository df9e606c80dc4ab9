"""Exact summation beside TreeCorr's brute force: python benchmarks/exact.py"""

import numpy as np
from common import (
    HERE,
    RANGE_FLAGS,
    announce,
    ours,
    pair_count,
    pair_seconds,
    theirs,
    warm_up,
    workload,
)

VARIANTS = {
    "linear shear": "",
    "bin": "--basis bin",
    "cubic": "--basis cubic",
    "scalar": "--columns ra=ra,dec=dec,k=g1,w=w",
    "1,000 intervals": "--nbins 1000",
}


PEERS = {
    "brute force, arc metric": {"brute": True, "metric": "Arc"},
    "brute force": {"brute": True},
    "bin_slop=0": {"bin_slop": 0},
}


def main():
    announce()
    small = workload("small")
    for flags in VARIANTS.values():
        warm_up(flags)

    # Rounds alternate between the codes and variants, so that drift falls on all alike.
    seconds, peer_seconds = {name: [] for name in VARIANTS}, {}
    for peer, options in PEERS.items():
        for name, flags in VARIANTS.items():
            result = ours(small, f"{RANGE_FLAGS} {flags}")[1]
            seconds[name].append(pair_seconds(result))
        peer_seconds[peer] = theirs(small, patches=1, **options)[1]["seconds"]
    for name, times in seconds.items():
        ratios = (f"{time / np.median(times):.1f} x {peer}" for peer, time in peer_seconds.items())
        rate = pair_count(result) / np.median(times) / 1e6
        print(f"small, {name}: {rate:.0f} million pairs/s; {', '.join(ratios)}")

    tiny = HERE.parent / "tests" / "reference" / "sky_a.txt"
    start_up = np.median([ours(tiny, RANGE_FLAGS)[0] for _ in range(3)])
    print(f"start-up, a whole run of 600 rows: {start_up:.2f} s")


if __name__ == "__main__":
    main()
