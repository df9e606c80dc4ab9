"""Workloads, and the timing of whole processes."""

import compileall
import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lstpf_mpi
from lstpf_mpi.catalog.formats.writer import write_catalog
from lstpf_mpi.compiler import jit

HERE = Path(__file__).parent
WORK = HERE / "work"
# Galaxies, and their number per square arcmin.
WORKLOADS = {
    "small": (30_000, 0.2),
    "medium": (300_000, 2),
    "large": (3_000_000, 2),
    "huge": (30_000_000, 2),
    "deep": (8_000_000, 27),
    "quarter": (2_000_000, 27),
    "psf": (500_000, 0.5),
    "lenses": (150_000, 0.1),
    "randoms": (3_000_000, 2),
}
RANGE = {"min_sep": 2.5, "max_sep": 250, "nbins": 20}
RANGE_FLAGS = "--min-sep 2.5 --max-sep 250 --nbins 20"


def uniform_field(size, density, seed=0, *, clump=0.0, rows=None):
    """Noise in a square at Dec -30 deg. A ``clump`` share of it lies in a hundredth of the area."""
    random, side, rows = np.random.default_rng(seed), np.sqrt(size / density) / 60, rows or size
    offsets = random.uniform(-side / 2, side / 2, (2, rows))
    offsets[:, random.random(rows) < clump] *= 0.1
    sine = np.sin(np.radians(-30)) + np.radians(offsets[1]) * np.cos(np.radians(30))
    return {
        "ra": 100 + offsets[0] / np.cos(np.radians(30)),
        "dec": np.degrees(np.arcsin(sine)),
        "g1": random.normal(0, 0.28, rows),
        "g2": random.normal(0, 0.28, rows),
        "w": random.uniform(0.5, 1.5, rows),
        "zbin": random.integers(0, 5, rows),
    }


def workload(name, *, clump=0.0):
    """Return the path of a workload's FITS file, writing it the first time."""
    path = WORK / f"{name}{'-clump' * bool(clump)}.fits"
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        size, density = WORKLOADS[name]
        rows = min(size, 1_000_000)

        def page(number):
            seed = number + {"lenses": 100, "randoms": 200}.get(name, 0)
            table = uniform_field(size, density, seed, clump=clump, rows=rows)
            random = np.random.default_rng([seed, 1])
            if name in ("deep", "quarter"):
                table["zbin"] = random.integers(0, 10, rows)
            for column in ("p1", "p2", "q1", "q2") * (name == "psf"):
                table[column] = random.normal(0, 0.28, rows)
            return table

        write_catalog(path, map(page, range(size // rows)))
    return path


def public_data(name):
    path = Path(os.environ.get("LSTPF_DATA", "."), name)
    if not path.exists():
        sys.exit(f"set LSTPF_DATA to the folder that holds {name}; see docs/architecture.md")
    return path


def cosmos():
    import fitsio

    names = {"ra": "ra", "dec": "dec", "g1": "e1", "g2": "e2", "w": "nhweight_int"}
    return {
        role: fitsio.read(public_data("cosmos") / f"{name}.fits") for role, name in names.items()
    }


def timed_process(arguments, ranks=1):
    """Return a Python process's wall time and its standard output."""
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    if launcher and not os.path.exists(launcher[0]):
        launcher[0] = "mpirun"
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    start = time.perf_counter()
    done = subprocess.run(
        [*launcher, sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=one_thread,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def ours(path, flags="", ranks=1, *, warm=False):
    """Run the product from file to result; return the wall time and the result.

    To be ``warm``, a run that compiled anything is done again.
    """
    package = Path(lstpf_mpi.__file__).parent
    if warm:
        compileall.compile_dir(package, quiet=1)
        compiled = set(package.rglob("*.nbc"))
        outcome = ours(path, flags, ranks)
        return outcome if set(package.rglob("*.nbc")) == compiled else ours(path, flags, ranks)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.h5")
        command = [
            "-m",
            "lstpf_mpi",
            "run",
            *([path] if path else []),
            "-o",
            output,
            *shlex.split(flags),
        ]
        return timed_process(command, ranks)[0], lstpf_mpi.load(output)


def typical(path, flags, ranks=1):
    """Like `ours`, warm. A short run feels a shared machine's drift, so take a median of three."""
    runs = [ours(path, flags, ranks, warm=True)]
    runs += [ours(path, flags, ranks) for _ in range(2 * (runs[0][0] < 90))]
    return sorted(runs, key=lambda run: run[0])[len(runs) // 2]


def theirs(path, threads=1, **options):
    """Run TreeCorr from file to covariance; return the whole time and what peer.py prints."""
    seconds, output = timed_process(
        [HERE / "peer.py", path, json.dumps(RANGE | options | {"threads": threads})]
    )
    found = json.loads(output.splitlines()[-1])
    return seconds + found["untimed"], found


def warm_up(flags=""):
    """Compile whatever a run needs, so that timings start from a warm cache."""
    compileall.compile_dir(Path(lstpf_mpi.__file__).parent, quiet=1)  # as an installation does
    ours(workload("medium" if "tolerance" in flags else "small"), f"{RANGE_FLAGS} {flags}", 2)


def pair_count(result):
    return result.binned()["npairs"][: len(result.edges) - 1].sum()


def pair_seconds(result):
    return result.metadata["timings"]["pairs"]


def errors_in_sigma(result, exact):
    errors = (result.value - exact.value) / exact.error("shot")
    return errors[np.isfinite(errors)]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def announce():
    name = "an unnamed CPU"
    if os.path.exists("/proc/cpuinfo"):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), name)
    print(f"{name}, {jit.vector_bits()}-bit vectors, {os.cpu_count()} cores", flush=True)
