"""Survey-sized jobs beside TreeCorr's default: python benchmarks/survey.py [NAME ...]

Each time is of a whole process, on two cores for survey and 3x2pt and else on one. Where there are
several fields, TreeCorr is timed on the pairs of the first two, and scaled up; see peer.py.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from common import RANGE_FLAGS, WORK, announce, ours, pair_seconds, theirs, typical, workload

FLAGS = f"{RANGE_FLAGS} --tolerance 0.1"
SURVEY_FLAGS = f"{FLAGS} --patches 16 --bin-column zbin"


def report(label, path, flags, peer_seconds=None, ranks=1):
    seconds, result = typical(path, flags, ranks)
    metadata = result.metadata
    memory = sum(rank["peak_memory"] for rank in metadata["ranks"])
    stages = ", ".join(f"{name} {t:.1f}" for name, t in metadata["timings"].items() if t > 0.3)
    ratio = (
        f", TreeCorr {peer_seconds:.0f} s, ratio {peer_seconds / seconds:.1f}"
        if peer_seconds
        else ""
    )
    print(
        f"{label}: {seconds:.1f} s{ratio}; {metadata['method']}, {memory / 1e6:.0f} MB; {stages}; "
        f"pairs foreseen {metadata['expected_pair_seconds']:.1f}",
        flush=True,
    )
    return seconds


def config(name, tracers):
    path = WORK / f"{name}.toml"
    path.write_text("".join(f"[tracers.{key}]\n{text}\n" for key, text in tracers.items()))
    return f"--config {path}"


def wall_and_pairs(path, flags, ranks):
    seconds, result = ours(path, flags, ranks)
    return np.array([seconds, pair_seconds(result)])


def side_by_side(path, flags):
    """Return the later of two lone runs that start together, which shows what the cores share."""
    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(lambda _: ours(path, flags)[0], range(2)))


def efficiency():
    path = workload("deep")
    for basis, rounds in (("linear", 11), ("bin", 3)):
        flags, found = f"{SURVEY_FLAGS} --basis {basis}", []
        ours(workload("quarter"), flags, 2, warm=True)
        for _ in range(rounds):  # they take turns, since a shared machine's speed drifts
            one, two = (wall_and_pairs(path, flags, ranks) for ranks in (1, 2))
            both = side_by_side(path, flags)
            found.append([*(one / two / 2), one[0] / both, both / two[0] / 2])
        labels = "two ranks", "their pairs", "two lone runs at once", "two ranks, beside those"
        for label, ratios in zip(labels, np.transpose(found), strict=True):
            spread = f"{min(ratios):.0%} to {max(ratios):.0%}"
            print(f"efficiency, {basis}, {label}: {np.median(ratios):.0%} ({spread})", flush=True)


def survey():
    path = workload("deep")
    peer = theirs(path, 2, patches=16, bins=10)[0]
    two = report("survey, linear", path, SURVEY_FLAGS, peer, 2)
    quarter = report("a quarter of it", workload("quarter"), f"{SURVEY_FLAGS} --patches 4", ranks=2)
    print(f"four times the area takes {two / quarter:.1f} times as long")
    for basis in ("cubic", "bin"):
        report(f"survey, {basis}", path, f"{SURVEY_FLAGS} --basis {basis}", peer, 2)


def strict():
    report("survey, T = 0.03", workload("deep"), f"{SURVEY_FLAGS} --tolerance 0.03", ranks=2)


def low_slop():
    seconds = theirs(workload("deep"), patches=1, bins=10, bin_slop=0.01, share=0.004)[0]
    print(f"survey, TreeCorr at bin_slop 0.01, from 0.4% of one pair of bins: {seconds:.0f} s")


def cosebis():
    flags = "--min-sep 2.5 --max-sep 250 --cosebis 20 --tolerance 0.1"
    peer = theirs(workload("medium"), patches=1, nbins=1000, share=0.02)[0]
    report("medium, for 20 COSEBIs; TreeCorr from 2% of it", workload("medium"), flags, peer)


def deep():
    peer = theirs(workload("deep"), patches=16)[0]
    for basis in ("linear", "bin"):
        report(f"deep, {basis}", workload("deep"), f"{FLAGS} --patches 16 --basis {basis}", peer)


def psf():
    path, shears = workload("psf"), ["g", "p", "q"]
    tracers = {
        n: f'files = "{path}"\ncolumns = "ra=ra,dec=dec,g1={n}1,g2={n}2,w=w"' for n in shears
    }
    report("psf", None, f"{config('psf', tracers)} {FLAGS}", theirs(path, shears=shears)[0])


def large():
    report("large, linear", workload("large"), FLAGS, theirs(workload("large"))[0])


def three_by_two():
    sources, lenses, randoms = (str(workload(name)) for name in ("large", "lenses", "randoms"))
    positions = 'columns = "ra=ra,dec=dec,w=w"\nbin_column = "zbin"'
    tracers = {
        "lens": f'files = "{lenses}"\nrandoms = "{randoms}"\n{positions}',
        "source": f'files = "{sources}"\nbin_column = "zbin"',
    }
    peer = theirs(sources, 2, bins=5, lenses=[lenses, randoms])[0]
    report("3x2pt", None, f"{config('3x2pt', tracers)} {FLAGS}", peer, 2)


if __name__ == "__main__":
    announce()
    jobs = {
        job.__name__: job
        for job in (survey, efficiency, deep, psf, large, three_by_two, low_slop, strict, cosebis)
    }
    for name in sys.argv[1:] or jobs:
        jobs[name]()
