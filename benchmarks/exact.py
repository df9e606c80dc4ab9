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
    "cubic": "--basis cubic",
    "scalar": "--columns ra=ra,dec=dec,k=g1,w=w",
    "1,000 intervals": "--nbins 1000",
}


def main():
    announce()
    small = workload("small")
    for flags in VARIANTS.values():
        warm_up(flags)

    # Rounds alternate between the codes and variants, so that drift falls on all alike.
    seconds, brute = {name: [] for name in VARIANTS}, {}
    for metric in ("Euclidean", "Arc", None):
        for name, flags in VARIANTS.items():
            result = ours(small, f"{RANGE_FLAGS} {flags}")[1]
            seconds[name].append(pair_seconds(result))
        if metric:
            found = theirs(small, brute=True, metric=metric, patches=1)[1]
            brute[metric] = found["pairs"] / found["seconds"]
            print(
                f"TreeCorr brute, {metric}: {brute[metric] / 1e6:.1f} million pairs/s", flush=True
            )
    seconds = {name: np.median(times) for name, times in seconds.items()}
    for name, time in seconds.items():
        print(f"small, {name}: {time:.2f} s, {time / seconds['linear shear']:.2f} of linear shear")

    one, two = (ours(workload("medium"), RANGE_FLAGS, ranks) for ranks in (1, 2))
    rates = {
        "small": pair_count(result) / seconds["linear shear"],
        "medium": pair_count(one[1]) / pair_seconds(one[1]),
    }
    for name, rate in rates.items():
        ratios = ", ".join(
            f"{rate / theirs_rate:.1f} x {metric}" for metric, theirs_rate in brute.items()
        )
        print(f"{name}: {rate / 1e6:.0f} million pairs/s per core; {ratios}")
    print(f"medium, two ranks over one: {one[0] / two[0]:.2f} for the whole process")

    tiny = HERE.parent / "tests" / "reference" / "sky_a.txt"
    print(
        "start-up, a whole run of 600 rows: "
        f"{np.median([ours(tiny, RANGE_FLAGS)[0] for _ in range(5)]):.2f} s"
    )


if __name__ == "__main__":
    main()
