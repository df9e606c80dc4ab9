"""Windows, corrections for a theory, and the text formats of other codes."""

import numpy as np
import pytest
import sacc
import treecorr
from support import RANGE, assert_close, save, sky

from lstpf_mpi import Catalog, InputError, correlate

THEORY = {"xi_plus": lambda sep: 1e-3 / sep, "xi_minus": lambda sep: 1e-4 * np.cos(sep / 40)}


@pytest.mark.parametrize("basis", ["linear", "cubic", "bin"])
def test_windows_give_the_expectation(folder, basis):
    result, sep = correlate(sky(900), basis=basis, patches=1, **RANGE), np.geomspace(4, 160, 300)
    expected = result.predict(THEORY)
    result.export("xi.sacc")
    exported = sacc.Sacc.load_fits("xi.sacc")
    for name, function in THEORY.items():
        rows = result.select(name)
        assert_close(result.window(sep)[rows] @ function(sep), expected[rows], 1e-6)
        window = exported.get_bandpower_windows(exported.indices(f"galaxy_shear_{name}"))
        assert_close(function(window.values) @ window.weight, expected[rows], 1e-6)
    with pytest.raises(InputError, match="from 5 to 150"):
        result.window(sep[50:])


def test_a_fiducial_theory_takes_the_basis_s_bias_off(cli):
    result = correlate(sky(900), patches=1, output="xi.h5", **RANGE)
    sep = np.geomspace(4, 160, 300)
    save({"sep": sep} | {name: function(sep) for name, function in THEORY.items()}, "theory.txt")
    assert "is biased" in cli("export xi.h5 -o plain.sacc")
    assert "is biased" not in cli("export xi.h5 -o xi.sacc --theory theory.txt")
    exported, rows = sacc.Sacc.load_fits("xi.sacc"), result.select("xi_plus")
    theta, values = exported.get_theta_xi("galaxy_shear_xi_plus", "catalog", "catalog")
    # A likelihood's residual is then that from the true expectation.
    assert_close(
        values - THEORY["xi_plus"](theta), (result.value - result.predict(THEORY))[rows], 1e-6
    )
    assert "window" not in exported.data[0].tags


def test_treecorr_reads_its_columns_and_finds_its_own_numbers(folder):
    lenses, sources = sky(300, 1, roles=""), sky(600)
    tracers = [Catalog(lenses, name="lens"), Catalog(sources, name="source")]
    result = correlate(
        tracers, pairs=[["lens", "source"], ["source", "source"]], patches=1, **RANGE
    )
    paths = result.export("xi.txt", format="treecorr")
    assert [path.name for path in paths] == ["xi_lens_source.txt", "xi_source_source.txt"]
    theirs = [treecorr.Catalog(**x, ra_units="deg", dec_units="deg") for x in (lenses, sources)]
    cases = [
        (treecorr.NGCorrelation, theirs, "xi xi_im"),
        (treecorr.GGCorrelation, theirs[1:], "xip xim"),
    ]
    for path, (kind, catalogs, names) in zip(paths, cases, strict=True):
        measured = kind(**RANGE, sep_units="arcmin", brute=True, metric="Arc")
        measured.process(*catalogs, num_threads=1)
        read = kind.from_file(str(path))
        for name in f"{names} npairs weight meanlogr".split():
            assert_close(getattr(read, name), getattr(measured, name), 1e-5)


def test_effective_pair_counts(folder):
    table = sky(2500)
    result = correlate(table, patches=1, **RANGE)
    (path,) = result.export("pairs.txt", format="pair-counts")
    squared = correlate(table | {"w": table["w"] ** 2}, patches=1, **RANGE).binned()["weight"][:6]
    assert_close(
        np.loadtxt(path)[:, -1] / (2 * result.binned()["weight"][:6] ** 2 / squared),
        np.ones(6),
        0.01,
    )
