"""Exports as the sacc and twopoint packages read them, and what a finished run keeps for them."""

import csv
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sacc
import twopoint
from support import assert_close, save, sky

from lstpf_mpi import Catalog, InputError, LstpfWarning, correlate, load
from lstpf_mpi.results.reference import read_reference
from lstpf_mpi.run.outputs import finished_earlier

RANGE = {"min_sep": 0.2, "max_sep": 2, "nbins": 3, "sep_units": "deg", "patches": 8}
Z = np.linspace(0.1, 1.5, 15)
NZ = {"src_1": np.exp(-Z), "src_2": Z, "gal": Z**2}
GIVEN_NZ = {name: np.column_stack([Z, n]) for name, n in NZ.items()}
SHEAR, GAMMA_T, CLUSTERING = ["src", "src"], ["gal", "src"], ["gal", "gal"]
PROBES = {
    "shear": [SHEAR],
    "gamma_t": [GAMMA_T],
    "shear and gamma_t": [SHEAR, GAMMA_T],
    "3x2pt": [SHEAR, GAMMA_T, CLUSTERING],
}
# Each type's statistic and its tracers' roles, in the order of Firecrown's measurement types.
SACC_TYPES = {
    "galaxy_shear_xi_plus": ("xi_plus", "shear", "shear"),
    "galaxy_shear_xi_minus": ("xi_minus", "shear", "shear"),
    "galaxy_shearDensity_xi_t": ("gamma_t", "shear", "density"),
    "galaxy_density_xi": ("w", "density", "density"),
}
SPECTRA = {"xip": "xi_plus", "xim": "xi_minus", "gammat": "gamma_t", "wtheta": "w"}


def measure(pairs, **options):
    sources = Catalog(sky(600) | {"bin": np.arange(600) % 2}, name="src", bin_column="bin")
    lenses = Catalog(sky(300, 1, roles=""), name="gal", randoms=sky(600, 2, roles=""))
    return correlate([sources, lenses], pairs=pairs, **RANGE | options)


def write(result, path, **options):
    """Export, and return the warnings."""
    with warnings.catch_warnings(record=True, action="always", category=LstpfWarning) as said:
        result.export(path, overwrite=True, **options)
    return "\n".join(each.message.args[0] for each in said if each.category is LstpfWarning)


def read_twopoint(result, **options):
    write(result, "out.fits", format="2point", **options)
    return twopoint.TwoPointFile.from_fits("out.fits")


def read_sacc(result, **options):
    write(result, "out.sacc", **options)
    return sacc.Sacc.load_fits("out.sacc")


def row_at(result, statistic, first, second, arcmin):
    rows = result.select(statistic, first, second)
    (row,) = rows[np.isclose(result.sep[rows] * 60, arcmin)]
    return row


def assert_holds(result, rows, values, covariance):
    assert sorted(rows) == list(np.flatnonzero(np.isin(result.statistic, list(SPECTRA.values()))))
    np.testing.assert_array_equal(values, result.value[rows])
    assert_close(covariance, result.covariance()[np.ix_(rows, rows)])


@pytest.fixture(scope="module", params=PROBES)
def probe(request):
    return measure(PROBES[request.param])


@pytest.fixture(scope="module")
def bins():
    return measure(PROBES["3x2pt"]).resolve(basis="bin")


def nz_of(result):
    return {name: GIVEN_NZ[name] for name in {*result.tracer1, *result.tracer2}}


@pytest.mark.parametrize("naming", ["lstpf", "txpipe"])
def test_sacc_has_each_tracer_in_its_role(probe, naming, folder):
    data = read_sacc(probe, nz=nz_of(probe), naming=naming)
    numbered = {"source_0": "src_1", "source_1": "src_2", "lens_0": "gal"}
    own = numbered if naming == "txpipe" else {name: name for name in NZ}
    rows = []
    for point in data.data:
        statistic, *roles = SACC_TYPES[point.data_type]
        for name, role in zip(point.tracers, roles, strict=True):
            assert (own[name] == "gal") == (role == "density")
            assert data.tracers[name].quantity == f"galaxy_{role}"
            assert_close(data.tracers[name].nz, NZ[own[name]])
        rows.append(row_at(probe, statistic, *sorted(map(own.get, point.tracers)), point["theta"]))
    assert_holds(probe, rows, data.mean, data.covariance.dense)


@pytest.mark.parametrize("naming", ["lstpf", "des"])
def test_twopoint_has_each_tracer_in_its_role(probe, naming, folder):
    file, rows = read_twopoint(probe, nz=nz_of(probe), naming=naming), []
    for spectrum in file.spectra:
        assert spectrum.name in (SPECTRA if naming == "des" else ("xiP", "xiM", "gammat", "wtheta"))
        ends = []
        for kernel, kind, numbers in (
            (spectrum.kernel1, spectrum.type1, spectrum.bin1),
            (spectrum.kernel2, spectrum.type2, spectrum.bin2),
        ):
            is_lens = kind == twopoint.Types.galaxy_position_real
            expected = "nz_lens" if is_lens else "nz_source"
            assert kernel == (expected if naming == "des" else expected.upper())
            ends.append(["gal" if is_lens else f"src_{number}" for number in numbers])
            for name, number in zip(ends[-1], numbers, strict=True):
                assert_close(file.get_kernel(kernel).nzs[number - 1], NZ[name])
        assert_close(probe.edges[spectrum.angular_bin - 1] * 60, spectrum.angle)
        statistic = SPECTRA[spectrum.name.lower()]
        rows += [
            row_at(probe, statistic, *each) for each in zip(*ends, spectrum.angle, strict=True)
        ]
    assert_holds(probe, rows, np.concatenate([each.value for each in file.spectra]), file.covmat)


def test_kappa_has_standard_types_in_their_order(folder):
    tables = {"gal": sky(200, roles=""), "k": sky(200, 1, roles="k"), "src": sky(200, 2)}
    catalogs = [Catalog(table, name=name) for name, table in tables.items()]
    data = read_sacc(correlate(catalogs, pairs=[["k", "src"], ["k", "gal"]], **RANGE))
    assert {(point.data_type, point.tracers) for point in data.data} == {
        (sacc.standard_types.galaxy_shearConvergence_xi_t, ("src", "k")),
        (sacc.standard_types.galaxy_convergenceDensity_xi, ("k", "gal")),
    }


def test_bins_carry_their_edges_and_the_means_of_their_pairs(bins, folder):
    table = {name: column[::2] for name, column in sky(600).items()}
    ra, dec = np.radians([table["ra"], table["dec"]])
    i, j = np.triu_indices(len(ra), 1)
    cosine = np.sin(dec[i]) * np.sin(dec[j]) + np.cos(dec[i]) * np.cos(dec[j]) * np.cos(
        ra[i] - ra[j]
    )
    theta, w = np.degrees(np.arccos(cosine)) * 60, table["w"][i] * table["w"][j]
    edges = np.geomspace(12, 120, 4)
    npairs, weight, linear, log = (
        np.histogram(theta, edges, weights=each)[0]
        for each in (None, w, w * theta, w * np.log(theta))
    )
    expected = [edges[:-1], edges[1:], linear / weight, np.exp(log / weight), npairs, weight]

    data = read_sacc(bins, naming="txpipe")
    chosen = ("galaxy_shear_xi_minus", ("source_0", "source_0"))
    tags = ("theta_min", "theta_max", "theta_mean", "theta_log_mean", "npair", "weight", "theta")
    found = [data.get_tag(tag, *chosen) for tag in tags]
    np.testing.assert_allclose(found, [*expected, expected[3]], rtol=1e-3)

    xim = read_twopoint(bins, naming="des").get_spectrum("xim")
    means = [xim.extra_cols[name] for name in ("mean_ang", "log_mean_ang")]
    found = [xim.angle_min, xim.angle_max, *means, xim.npairs, xim.extra_cols["weight"], xim.angle]
    centres = np.sqrt(edges[:-1] * edges[1:])
    np.testing.assert_allclose(
        np.array(found)[:, xim.get_pair_mask(1, 1)], [*expected, centres], rtol=1e-3
    )

    write(bins, "out.txt")
    rows = np.genfromtxt("out.txt", names=True, dtype=None)[
        bins.select("xi_minus", "src_1", "src_1")
    ]
    found = [rows[name] * 60 for name in ("sep_min", "sep_max", "mean_sep", "log_mean_sep")]
    np.testing.assert_allclose([*found, rows["npairs"], rows["weight"]], expected, rtol=1e-3)
    assert rows.dtype.names[:6] == ("tracer1", "tracer2", "statistic", "sep", "value", "error")


def test_only_cubic_exports_without_a_warning(folder):
    cubic = correlate(sky(), basis="cubic", **RANGE)
    options = {"covariance": "shot", "nz": GIVEN_NZ["gal"]}
    assert write(cubic, "out.sacc", **options) == ""
    for basis, size in (("linear", "1.1%"), ("bin", "2.2%")):
        with pytest.warns(LstpfWarning, match=f"biased for the {basis} basis.*{size}.*cubic"):
            cubic.resolve(basis=basis).export(f"{basis}.sacc", **options)


def test_separations_are_angles_whatever_the_metric(folder):
    chords = correlate(sky(), basis="bin", metric="chord", **RANGE)
    highest = read_twopoint(chords).spectra[0].angle_max.max()
    assert highest == pytest.approx(60 * RANGE["max_sep"], rel=1e-12)  # in arcmin


def test_nz_on_different_grids_or_for_some_bins(bins, folder):
    nz = {"src_1": GIVEN_NZ["src_2"][:7], "src_2": GIVEN_NZ["src_2"][::2], "gal": GIVEN_NZ["gal"]}
    expected = [Z * (np.arange(15) < 7), Z]
    assert_close(read_twopoint(bins, nz=nz).get_kernel("NZ_SOURCE").nzs, expected)
    tracers = read_sacc(bins, nz=nz, naming="des").tracers
    assert_close([tracers["source_0"].nz, tracers["source_1"].nz], expected)
    del nz["src_1"]
    assert "NZ_SOURCE is left out" in write(bins, "out.fits", format="2point", nz=nz)
    assert [each.name for each in twopoint.TwoPointFile.from_fits("out.fits").kernels] == [
        "NZ_LENS"
    ]
    with pytest.raises(InputError, match="rising column of z and then 2 of n"):
        write(bins, "out.sacc", nz={"src": GIVEN_NZ["gal"]})


def test_bins_that_the_pairs_skip_or_reverse(folder):
    (xip, _) = read_twopoint(measure([["src_2", "src_1"]])).spectra
    assert xip.bin_pairs == [(1, 2)]
    second = measure([["src_2", "src_2"]])
    assert "src_2 is source bin 1" in write(second, "out.fits", format="2point")
    Path("theory.txt").write_text("# bin1 bin2 sep xi_plus\n1 1 0.5 11\n2 2 0.5 22\n")
    assert read_reference("theory.txt", second._solution)["src_2", "src_2", "xi_plus"][:, 1] == [22]


def named(*names):
    catalogs = [Catalog(sky(100, n), name=name) for n, name in enumerate(names)]
    return correlate(catalogs, **RANGE | {"patches": 1})


def test_awkward_names(folder):
    names = ["étoiles", "red, #1 ", "Blue", "blue", "it's a=b", "long" * 40]
    result = named(*names)
    nz = {name: np.column_stack([Z, Z + n]) for n, name in enumerate(names)}
    assert "'étoiles' as 'etoiles'" in write(result, "out.sacc", nz=nz)
    data = sacc.Sacc.load_fits("out.sacc")
    for name, spelt in zip(names, ["etoiles", "red, #1", *names[2:]], strict=True):
        assert_close(data.tracers[spelt].nz, nz[name][:, 1])
        values = data.get_mean("galaxy_shear_xi_plus", (spelt, spelt))
        assert_close(values, result.value[result.select("xi_plus", name, name)])
    write(result, "out.csv")
    with open("out.csv", encoding="utf-8", newline="") as file:
        assert [row["tracer2"] for row in csv.DictReader(file)] == list(result.tracer2)
    assert "as 'red,__1_'" in write(result, "out.txt")
    table = np.genfromtxt("out.txt", names=True, dtype=None, encoding="utf-8")
    np.testing.assert_array_equal(table["value"], result.value)


@pytest.mark.parametrize(
    ("names", "path"), [(["κ"], "a.sacc"), (["é", "e"], "a.sacc"), (["a b", "a_b"], "a.txt")]
)
def test_names_that_a_format_cannot_hold(names, path, folder):
    result = named(*names)
    with pytest.raises(InputError, match="naming='txpipe'"):
        write(result, path)
    assert not list(folder.iterdir())
    write(result, path, naming="txpipe")
    assert b"source_0" in Path(path).read_bytes()


def test_nz_flag_tells_tracers_from_files(cli):
    named("a=b", "a=b_red").save("out.h5")
    save({"z": Z, "n": Z}, "bin=1.txt")
    cli("export out.h5 -o out.sacc --nz a=b=bin=1.txt")
    assert_close(sacc.Sacc.load_fits("out.sacc").tracers["a=b"].nz, Z)
    command = "export out.h5 -o bin=1.txt --overwrite --nz a=b=bin=1.txt"
    assert "also an input" in cli(command, status=2)


def test_resume_brings_a_finished_run_up_to_date(cli):
    save(sky(), "a.fits")
    run = "run --min-sep 10 --max-sep 90 --nbins 3 --patches 4 -o out.h5 --resume"
    save({"z": Z, "n": Z}, "nz.txt")
    cli(f"{run} a.fits --nz nz.txt")
    first = load("out.h5")
    assert "updated" not in cli(f"{run} a.fits --nz nz.txt")
    save({"z": Z, "n": Z**2}, "nz.txt")
    assert "updated its n(z)" in cli(f"{run} a.fits --nz nz.txt")
    assert_close(load("out.h5")._solution.measurement.nz["catalog"][:, 1], Z**2)
    Path("a.fits").rename("b.fits")
    cli(f"{run} b.fits")
    last = load("out.h5")
    assert not last._solution.measurement.nz and last.metadata["inputs"][0]["files"] == ["b.fits"]
    np.testing.assert_array_equal(last.covariance(), first.covariance())
    assert "its tracers are catalog" in cli(f"{run} b.fits --name other", status=2)
    assert "differs in its jackknife" in cli(f"{run} b.fits --jackknife simple", status=2)


def test_resume_refuses_a_verification_that_was_not_done(folder, monkeypatch):
    first = correlate(sky(), output="out.h5", tolerance=0.1, **RANGE)
    options = {"output": "out.h5", "tolerance": 0.1, "resume": True} | RANGE
    # So few points are summed exactly, which leaves nothing to verify.
    assert_close(correlate(sky(), verify=True, **options).value, first.value)

    def as_if_by_tree(storage, job, report):
        job.engine.is_exact = False
        return finished_earlier(storage, job, report)

    monkeypatch.setattr("lstpf_mpi.run.pipeline.finished_earlier", as_if_by_tree)
    with pytest.raises(InputError, match="not the verification"):
        correlate(sky(), verify=True, **options)
    Path("out.h5").unlink()
    configuration = first.metadata["configuration"] | {"verify": True}
    replace(first, _solution=first._solution.with_metadata({"configuration": configuration})).save(
        "out.h5"
    )
    assert_close(correlate(sky(), verify=0.01, **options).value, first.value)
    with pytest.raises(InputError, match="not the verification"):
        correlate(sky(), verify=1.0, **options)
