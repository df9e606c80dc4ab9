"""Data whose errors do not average down as those of noise do."""

import numpy as np
import pytest
from support import flat, sky

from lstpf_mpi import correlate
from lstpf_mpi.domain.inputs.request import find_tracers, make_request
from lstpf_mpi.parallel.report import Reporter
from lstpf_mpi.parallel.team import Team
from lstpf_mpi.run.pipeline import prepare

RANGE = {"min_sep": 3, "max_sep": 60, "nbins": 7, "patches": 4}
TOLERANCE = 0.1


def pixels(pattern, side=128):
    y, x = np.divmod(np.arange(float(side**2)), side)
    return {"x": x, "y": y, "k": pattern(x, y)}


def noise(x, _):
    return np.random.default_rng(0).normal(size=len(x))


def scattered_stripes():
    table = flat(16_000, roles="k", side=128)
    return table | {"k": table["k"] + 0.3 * np.cos(1.3 * table["x"])}


def heavy_weights(seed):
    table = flat(16_000, seed, side=128)
    return table | {"w": 10 ** np.random.default_rng(seed).normal(0, 1.5, 16_000)}


HARD = {
    "stripes": lambda: pixels(lambda x, y: np.cos(2 * np.pi * x / 5)),
    "checkerboard": lambda: pixels(lambda x, y: (-1) ** (x + y)),
    "faint stripes": lambda: pixels(lambda x, y: noise(x, y) + 0.3 * np.cos(x + y)),
    "smooth map": lambda: pixels(lambda x, y: np.sin(x / 30) + np.cos(y / 23)),
    "noise map": lambda: pixels(noise),
    "stripes on scattered points": scattered_stripes,
    **{f"heavy weights {seed}": lambda seed=seed: heavy_weights(seed) for seed in range(3)},
}


PATTERNS = ["stripes", "checkerboard", "faint stripes", "stripes on scattered points"]


def errors_over_tolerance(name, basis):
    found, exact = (
        correlate(HARD[name](), basis=basis, tolerance=each, **RANGE) for each in (TOLERANCE, None)
    )
    assert np.abs(found.error("shot") / exact.error("shot") - 1).max() < 0.02
    return (found.value - exact.value) / exact.error("shot") / TOLERANCE, found.metadata


@pytest.mark.parametrize("basis", ["linear", "bin"])
@pytest.mark.parametrize("engine", ["tree", "grid"])
@pytest.mark.parametrize("name", sorted(HARD.keys() - PATTERNS))
def test_maps_and_heavy_weights_keep_the_tolerance(name, engine, basis, monkeypatch):
    monkeypatch.setenv("LSTPF_ENGINE", engine)
    errors, metadata = errors_over_tolerance(name, basis)
    assert np.sqrt(np.mean(errors**2)) <= 1 and np.abs(errors).max() <= 3
    assert not any("pattern" in warning for warning in metadata["warnings"])


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_is_summed_exactly_or_else_finely_and_with_a_warning(name, monkeypatch):
    errors, metadata = errors_over_tolerance(name, "linear")
    assert metadata["method"] == "exact" and not errors.any()
    for engine in ("tree", "grid"):
        monkeypatch.setenv("LSTPF_ENGINE", engine)
        errors, metadata = errors_over_tolerance(name, "linear")
        assert any("repeating pattern" in warning for warning in metadata["warnings"])
        assert np.sqrt(np.mean(errors**2)) <= 3


def texture_of(table):
    request = make_request(table, None, RANGE | {"tolerance": TOLERANCE})
    job, _ = prepare(Team(), find_tracers(Team(), request), request.settings, Reporter())
    return job.problem.texture


def test_noise_has_no_texture():
    texture = texture_of(sky(40_000, side=3))
    assert texture.of_values.max() < 1.5 and texture.coherence[0, :8].max() < 0.01
    assert texture.lattice_spacing == 0 and 2 < texture.kurtosis[0] < 3


def test_a_pattern_shows_at_its_wavenumber_and_a_lattice_at_its_spacing():
    texture = texture_of(scattered_stripes())
    assert texture.wavenumbers[np.argmax(texture.of_values)] == pytest.approx(1.3, rel=0.2)
    assert texture.lattice_spacing == 0
    assert texture_of(pixels(noise)).lattice_spacing == pytest.approx(1, rel=0.3)
