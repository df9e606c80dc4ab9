"""Installed copies outside the checkout, and the cache of compiled code."""

import os
import shutil
import site
import subprocess
import sys
import tarfile
import venv
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, environment, launch

from lstpf_mpi import load
from lstpf_mpi.mocks.gaussian_field import truth

PROBE = (
    "from lstpf_mpi.compiler import jit; from lstpf_mpi.engines.kernels import frames; "
    "import numpy as np; "
    "print(frames.closest_approach(np.eye(3), np.eye(3)).sum(), jit.cache_folder())"
)


def call(*command, **variables):
    variables = {"PYTHONPATH": ""} | variables
    done = subprocess.run(
        command, env=environment(**variables), capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def new_python(folder):
    """Make a venv that sees this one's libraries, but not its editable install of the package."""
    venv.create(folder / "venv", symlinks=True)
    (packages,) = folder.glob("venv/lib/python*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    return str(folder / "venv" / "bin" / "python")


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_from_a_cold_cache(folder, route):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    python, requirement = new_python(folder), f"git+{ROOT.as_uri()}"
    if route == "wheel":
        shutil.copytree(
            ROOT,
            "source",
            ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "benchmarks"),
        )
        call(
            sys.executable, "-m", "build", "--outdir", "dist", "source"
        )  # the wheel comes from the sdist
        with tarfile.open(*Path("dist").glob("*.tar.gz")) as sdist:
            packed = {name.partition("/")[2] for name in sdist.getnames()}
        assert {f"jobs/{path.name}" for path in ROOT.glob("jobs/*.*")} <= packed
        (requirement,) = map(str, Path("dist").glob("*.whl"))
    call(python, "-m", "pip", "install", "--no-deps", "--ignore-installed", requirement, "mpich")
    assert str(folder) in call(python, "-c", "import lstpf_mpi; print(lstpf_mpi.__file__)")
    assert Path("venv/share/lstpf_mpi/jobs/site.sh").exists()
    if route == "git":  # the same files as the wheel's, which take a minute to compile
        return
    call(Path(python).with_name("mpirun"), "-n", "2", python, "-m", "lstpf_mpi", "demo")
    result = load("lstpf_demo/result.h5")
    for statistic in ("xi_plus", "xi_minus"):  # against the truth itself, as the picture is
        rows = result.select(statistic)
        expected, error = truth(result.sep[rows])[statistic], result.error()[rows]
        assert np.abs((result.value[rows] - expected) / error).max() < 3
        assert np.median(error / expected) < 0.05
    assert np.abs(result.value / result.error())[result.select("xi_minus_imag")].max() < 3
    assert not result.metadata["warnings"]
    assert Path("lstpf_demo/demo.png").stat().st_size > 10_000


def test_racing_ranks_and_a_damaged_cache(folder):
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    assert launch(["-c", PROBE], 3, **cache).count("3.0") == 3
    files = list(folder.glob("cache/*/*.nb?"))
    assert len(files) == 2
    for path in files:
        path.write_bytes(path.read_bytes()[:50])
    assert "3.0" in launch(["-c", PROBE], **cache)


def test_nowhere_to_cache(folder):
    """Files stand where the cache's folders would, which stops even root."""
    shutil.copytree(ROOT / "lstpf_mpi", "lstpf_mpi", ignore=shutil.ignore_patterns("__pycache__"))
    for package in Path("lstpf_mpi").glob("**/__init__.py"):
        package.with_name("__pycache__").touch()
    blocked = dict.fromkeys(
        ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), os.path.join(os.devnull, "x")
    )
    assert launch(["-c", PROBE], **blocked).split() == ["3.0", "None"]


def altered_numba(change):
    return f"import numba.core.ccallback; from numba.core import caching, cpu; {change}; "


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "del caching.Cache._load_overload",
        "caching.Cache.__init__ = lambda self, function: None",  # its attributes have other names
    ],
)
def test_a_numba_without_our_cache_compiles_every_time(folder, change):
    doctor = "; from lstpf_mpi.cli import main; raise SystemExit(main(['doctor']))"
    output = launch(["-c", altered_numba(change) + PROBE + doctor])
    assert output.split()[:2] == ["3.0", "None"] and "every run compiles" in output


@pytest.mark.parametrize(
    "change, name",
    [
        ("del cpu.CPUTargetOptions.__mro__[1]._nrt", "_nrt"),
        ("del numba.core.ccallback.CFunc", "CFunc"),
    ],
)
def test_a_numba_that_cannot_compile_the_kernels_is_named(folder, change, name):
    demo = "from lstpf_mpi.cli import main; raise SystemExit(main(['demo']))"
    output = launch(["-c", altered_numba(change) + demo], status=1)
    assert name in output and "pip install 'numba" in output and "Traceback" not in output
