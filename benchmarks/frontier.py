"""Time against error on medium, tree against TreeCorr: python benchmarks/frontier.py

It draws docs/time-against-error.png. Times are of one core, and leave out
start-up and reading: TreeCorr's process(), and all our stages from the patches
to the pairs.
"""

import os
import warnings

import numpy as np
from common import HERE, RANGE, announce, errors_in_sigma, ours, rms, theirs, warm_up, workload
from matplotlib.figure import Figure

from lstpf_mpi.model.intervals import RADIANS_PER
from lstpf_mpi.plots import style

TOLERANCES = {
    "linear": (0.5, 0.2, 0.1, 0.03),
    "cubic": (0.5, 0.2, 0.1, 0.03),
    "bin": (0.5, 0.2, 0.1, 0.03),
}
BIN_SLOPS = (None, 0.1, 0.01)
STAGES = ("patches", "plan", "redistribute", "trees", "pairs")


def seconds_at(error, points):
    """Interpolate a code's time to some rms error. If all its points do better, take the worst."""
    errors, seconds = np.log(sorted(points)).T
    return float(np.exp(np.interp(np.log(error), errors, seconds, left=np.nan)))


def draw(points):
    with style.styled():
        figure = Figure((5.6, 4))
        axes = figure.subplots()
        for (name, series), colour in zip(
            points.items(), ("k", style.BLUE, style.GREEN, style.ORANGE), strict=True
        ):
            axes.loglog(
                *np.transpose(series),
                "o-",
                color=colour,
                label=name if name == "TreeCorr" else f"lstpf_mpi, {name}",
            )
        axes.set(xlabel=r"rms error [shot-noise $\sigma$]", ylabel="seconds on one core")
        axes.legend()
        style.save(figure, HERE.parent / "docs" / "time-against-error.png", overwrite=True)


def main():
    announce()
    os.environ["LSTPF_ENGINE"] = "tree"
    warnings.simplefilter("ignore")
    # TreeCorr's default takes the limits as chords.
    chords = (
        np.geomspace(RANGE["min_sep"], RANGE["max_sep"], RANGE["nbins"] + 1) * RADIANS_PER["arcmin"]
    )
    limits = 2 * np.arcsin(chords[[0, -1]] / 2) / RADIANS_PER["arcmin"]
    flags = f"--metric chord --min-sep {limits[0]} --max-sep {limits[1]} --nbins {RANGE['nbins']}"
    medium = workload("medium")
    exact = ours(medium, f"{flags} --basis cubic", 2)[1]

    bins, points = exact.resolve(basis="bin"), {"TreeCorr": []}
    for bin_slop in BIN_SLOPS:
        found = theirs(medium, bin_slop=bin_slop)[1]
        errors = (found["values"] - bins.value[:40]) / bins.error("shot")[:40]
        points["TreeCorr"].append((rms(errors), found["seconds"]))
        print(
            f"TreeCorr, bin_slop {bin_slop}: {found['seconds']:.1f} s, rms {rms(errors):.3f}, max "
            f"{np.abs(errors).max():.2f}",
            flush=True,
        )
    for basis, tolerances in TOLERANCES.items():
        warm_up(f"--metric chord --basis {basis} --tolerance 0.2")
        for tolerance in tolerances:
            result = ours(medium, f"{flags} --basis {basis} --tolerance {tolerance}")[1]
            errors = errors_in_sigma(result, exact.resolve(basis=basis))
            seconds = sum(result.metadata["timings"][stage] for stage in STAGES)
            points.setdefault(basis, []).append((rms(errors), seconds))
            print(
                f"{basis}, T = {tolerance}: {seconds:.1f} s, rms {rms(errors):.3f}, max "
                f"{np.abs(errors).max():.2f}",
                flush=True,
            )
        print(
            f"{basis} at 0.1 sigma: "
            f"{seconds_at(0.1, points['TreeCorr']) / seconds_at(0.1, points[basis]):.0f} "
            "times as fast"
        )
    draw(points)


if __name__ == "__main__":
    main()
