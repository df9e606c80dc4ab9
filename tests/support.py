"""Catalogues, launchers and comparisons that many tests share."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from lstpf_mpi.catalog.formats.writer import write_catalog

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
PUBLIC_DATA = Path(os.environ.get("LSTPF_DATA", ROOT.parent / "shared" / "data"))
RANGE = {"min_sep": 5, "max_sep": 150, "nbins": 6}
RANGE_FLAGS = "--min-sep 5 --max-sep 150 --nbins 6"


def public_data(name):
    if not (PUBLIC_DATA / name).exists():
        pytest.skip(f"the public data set {name} is not under LSTPF_DATA")
    return PUBLIC_DATA / name


def values(random, size, roles):
    columns = {role: random.normal(0, 0.3, size) for role in roles.split()}
    return columns | {"w": random.uniform(0.5, 1.5, size)}


def sky(size=400, seed=0, *, roles="g1 g2", ra=40.0, dec=-30.0, side=4.0):
    random = np.random.default_rng(seed)
    offsets = random.uniform(-side / 2, side / 2, (2, size))
    return {"ra": ra + offsets[0], "dec": dec + offsets[1]} | values(random, size, roles)


def cap(size, seed, *, radius=180.0, roles="g1 g2"):
    """Points within some degrees of the North pole."""
    random = np.random.default_rng(seed)
    dec = np.degrees(np.arcsin(random.uniform(np.cos(np.radians(radius)), 1, size)))
    return {"ra": random.uniform(0, 360, size), "dec": dec} | values(random, size, roles)


def flat(size=400, seed=0, *, roles="g1 g2", axes="xy", side=240.0):
    random = np.random.default_rng(seed)
    return {axis: random.uniform(0, side, size) for axis in axes} | values(random, size, roles)


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def rows(table, chosen):
    return {name: column[chosen] for name, column in table.items()}


def save(table, path):
    write_catalog(Path(path), [table], overwrite=True)
    return path


def assert_close(found, expected, tolerance=1e-11):
    """Compare relative to the largest expected value; NaN must match NaN."""
    scale = np.nanmax(np.abs(expected))
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)


def assert_matches_brute(result, pairs, tolerance=1e-10):
    assert set(result.statistic) == set(pairs.y)
    for statistic, expected in pairs.estimate().items():
        chosen = result.select(statistic)
        assert_close(result.value[chosen], expected, tolerance)
        assert_close(result.covariance("shot", rows=chosen), pairs.shot_covariance(), tolerance)


def environment(**extra):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return os.environ | open_mpi | {"PATH": path} | extra


def mpirun(ranks):
    launcher = shutil.which(os.environ.get("LSTPF_MPIRUN", "mpirun"), path=environment()["PATH"])
    if launcher is None:
        pytest.skip("there is no mpirun; install the mpich extra")
    return [launcher, "-n", str(ranks)]


def start(arguments, ranks=None, **variables):
    """Start Python, under mpirun if ranks are given, in a process group of its own."""
    arguments = (
        ["-m", "lstpf_mpi", *shlex.split(arguments)] if isinstance(arguments, str) else arguments
    )
    command = [*(mpirun(ranks) if ranks else []), sys.executable, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(
        command, env=environment(**variables), text=True, start_new_session=True, **pipes
    )


def descendants(pid):
    listing = subprocess.run(["ps", "-eo", "pid=,ppid="], capture_output=True, text=True).stdout
    parents = [tuple(map(int, line.split())) for line in listing.splitlines()]
    family = [pid]
    for member in family:
        family += [child for child, parent in parents if parent == member]
    return family[1:]


def kill(process):
    """SIGKILL a launcher and all its ranks, which may be in sessions of their own."""
    for pid in [*reversed(descendants(process.pid)), process.pid]:
        try:
            os.kill(pid, signal.SIGKILL)
        except ProcessLookupError:
            continue
    return process.communicate()[0]


def finish(process, status=0, timeout=300):
    try:
        output = process.communicate(timeout=timeout)[0]
    except subprocess.TimeoutExpired:
        pytest.fail(f"no end after {timeout} s:\n{kill(process)}")
    assert process.returncode == status, output
    return output


def launch(arguments, ranks=None, status=0, **variables):
    return finish(start(arguments, ranks, **variables), status)


def cone(size=400, seed=0, *, roles="", dec=-30.0, side=20.0):
    """Points with distances from 150 to 250."""
    table = sky(size, seed, roles=roles, dec=dec, side=side)
    return table | {"r": np.random.default_rng([seed, 1]).uniform(150, 250, size)}


def lens_field(size, seed, low, high, *, roles="", side=3.0):
    table = sky(size, seed, roles=roles, side=side)
    return table | {"redshift": np.random.default_rng([seed, 1]).uniform(low, high, size)}


def named(table, **options):
    """Give every column the role that it is named for, as distances need."""
    from lstpf_mpi import Catalog

    return Catalog(table, columns={role: role for role in table if role != "m"}, **options)
