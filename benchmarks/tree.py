"""One field at T = 0.1 beside TreeCorr's default: python benchmarks/tree.py [large] [huge]"""

import itertools
import sys

import numpy as np
from common import RANGE_FLAGS, WORKLOADS, announce, ours, pair_seconds, theirs, warm_up, workload

FLAGS = f"{RANGE_FLAGS} --tolerance 0.1"
ROUNDS = 3


def large():
    """Take turns with TreeCorr for a few rounds, since a shared machine's speed drifts."""
    whole, pairs = np.zeros((2, ROUNDS, 2))
    ratios = np.zeros((ROUNDS, 2))
    for turn, cores in itertools.product(range(ROUNDS), (1, 2)):
        seconds, result = ours(workload("large"), FLAGS, cores)
        peer = theirs(workload("large"), cores)[0]
        place = turn, cores - 1
        whole[place], pairs[place], ratios[place] = seconds, pair_seconds(result), peer / seconds
        stages = ", ".join(
            f"{name} {time:.1f}" for name, time in result.metadata["timings"].items()
        )
        print(
            f"large, {cores} cores: {seconds:.1f} s, TreeCorr {peer:.1f} s, ratio "
            f"{ratios[place]:.1f} ({stages})",
            flush=True,
        )
    print("median ratios on one core and on two: {:.1f}, {:.1f}".format(*np.median(ratios, axis=0)))
    efficiencies = (np.median(times[:, 0] / times[:, 1]) / 2 for times in (whole, pairs))
    print("efficiency of two ranks: {:.0%} whole, {:.0%} pair stage".format(*efficiencies))


def huge():
    runs = {name: ours(workload(name), FLAGS, 2) for name in ("large", "huge")}
    for name, (seconds, result) in runs.items():
        memory = sum(rank["peak_memory"] for rank in result.metadata["ranks"])
        print(
            f"{name}, 2 ranks: {seconds:.0f} s, {memory / 1e6:.0f} MB; the budget is "
            f"{200 * WORKLOADS[name][0] / 1e6 + 800:.0f} MB"
        )
    print(f"huge over large: {runs['huge'][0] / runs['large'][0]:.1f}")


if __name__ == "__main__":
    announce()
    warm_up("--tolerance 0.1")
    for name in sys.argv[1:] or ["large", "huge"]:
        {"large": large, "huge": huge}[name]()
