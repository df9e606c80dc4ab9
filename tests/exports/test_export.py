"""Exports and figures of a 3x2pt result."""

import numpy as np
import pytest
import sacc
from astropy.io import fits
from matplotlib.image import imread
from support import ROOT, assert_close, flat, launch, public_data, save, sky

from lstpf_mpi import Catalog, correlate, load
from lstpf_mpi.plots import curves

Z = np.linspace(0.05, 1.45, 15)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    nz = save({"z": Z, "low": np.exp(-Z), "high": Z}, tmp_path_factory.mktemp("nz") / "nz.txt")
    sources = Catalog(sky(900) | {"bin": np.arange(900) % 2}, name="src", bin_column="bin", nz=nz)
    lenses = Catalog(sky(400, 1, roles=""), name="lens", randoms=sky(800, 2, roles=""))
    return correlate(
        [sources, lenses], min_sep=0.2, max_sep=2, nbins=3, sep_units="deg", patches=50
    )


@pytest.fixture
def result(survey, folder):
    survey.save("out.h5")
    save({"z": Z, "n": Z**2}, "lens.txt")
    return survey


def find(result, statistic, tracers, arcmin):
    rows = result.select(statistic, *tracers)
    (row,) = rows[np.isclose(result.sep[rows] * 60, arcmin)]
    return row


def test_sacc_loads_with_values_and_covariance_in_matching_order(cli, result):
    cli("export out.h5 -o out.sacc --nz lens=lens.txt")
    data = sacc.Sacc.load_fits("out.sacc")
    names = {
        "galaxy_density_xi": "w",
        "galaxy_shearDensity_xi_t": "gamma_t",
        "galaxy_shear_xi_plus": "xi_plus",
        "galaxy_shear_xi_minus": "xi_minus",
    }
    rows = [  # a result has the lens first, and SACC the source
        find(result, names[point.data_type], sorted(point.tracers), point["theta"])
        for point in data.data
    ]
    assert len(set(rows)) == 4 * (1 + 2 + 3 + 3)
    assert_close(data.mean, result.value[rows])
    assert_close(data.covariance.dense, result.covariance()[np.ix_(rows, rows)])
    assert_close(data.tracers["src_2"].nz, Z)
    assert_close(data.tracers["lens"].nz, Z**2)
    assert "no n(z) for lens" in cli("export out.h5 -o bare.sacc --covariance shot")


def test_twopoint(cli, result):
    cli("export out.h5 -o out.fits --format 2point --nz lens=lens.txt")
    with fits.open("out.fits") as file:
        rows = []
        for number, statistic in enumerate(("xi_plus", "xi_minus", "gamma_t", "w")):
            assert file["COVMAT"].header[f"STRT_{number}"] == len(rows)
            hdu = file[file["COVMAT"].header[f"NAME_{number}"]]
            for point in hdu.data:
                tracers = [
                    "lens" if hdu.header[f"KERNEL_{n}"] == "NZ_LENS" else f"src_{point[f'BIN{n}']}"
                    for n in (1, 2)
                ]
                rows.append(find(result, statistic, tracers, point["ANG"]))
                assert point["VALUE"] == result.value[rows[-1]]
        assert_close(file["COVMAT"].data, result.covariance()[np.ix_(rows, rows)])
        assert_close(file["NZ_SOURCE"].data["BIN2"], Z)
        assert_close(file["NZ_LENS"].data["Z_HIGH"], Z + 0.05)


def test_exports_have_the_structure_of_public_files(cli, result):
    examples = public_data("formats")
    (
        cli("export out.h5 -o out.fits --format 2point"),
        cli("export out.h5 -o out.sacc --nz lens=lens.txt"),
    )
    with fits.open("out.fits") as ours, fits.open(examples / "kids1000_xipm_2point.fits") as theirs:
        for name in ("xiP", "xiM"):
            assert ours[name].columns.dtype == theirs[name].columns.dtype and set(
                ours[name].header
            ) == set(theirs[name].header)
            assert all(
                ours[name].header[key] == theirs[name].header[key]
                for key in ("EXTNAME", "QUANT1", "KERNEL_2", "WINDOWS", "TUNIT5")
            )
        assert ours["NZ_SOURCE"].columns.names == theirs["NZ_SOURCE"].columns.names[:5]
    ours, theirs = (
        sacc.Sacc.load_fits("out.sacc"),
        sacc.Sacc.load_fits(str(examples / "des_y1_3x2pt_sacc_data.fits")),
    )
    assert ours.get_data_types() == theirs.get_data_types()
    assert ours.data[0].tags.keys() == theirs.data[0].tags.keys() | {"window", "window_ind"}


def test_plain_table(cli, result):
    cli("export out.h5 -o out.txt")
    table = np.genfromtxt("out.txt", names=True, dtype=None)
    assert list(table["statistic"]) == list(result.statistic)
    np.testing.assert_array_equal(table["value"], result.value)
    np.testing.assert_array_equal(np.loadtxt("out_cov.txt"), result.covariance())


def test_what_a_format_cannot_hold(cli, folder):
    correlate(flat(), min_sep=5, max_sep=50, nbins=3, output="flat.h5")
    assert "use --format table" in cli("export flat.h5 -o out.sacc", status=2)
    correlate(sky(), min_sep=1e-3, max_sep=100, nbins=5, output="gaps.h5")
    assert "left out" in cli("export gaps.h5 -o out.sacc")
    assert np.isfinite(sacc.Sacc.load_fits("out.sacc").covariance.dense).all()
    assert "--overwrite" in cli("export gaps.h5 -o out.sacc", status=2)


@pytest.mark.parametrize(
    "flags", ["", "--pair src_1,src_2 --scale symlog", "--kind correlation", "--kind patches"]
)
def test_figures_are_drawn(cli, result, flags):
    cli(f"plot out.h5 -o out.png {flags}")
    assert np.ptp(imread("out.png")[..., :3], axis=2).max() > 0.3  # it has colour


@pytest.mark.parametrize("scale", curves.SCALES)
def test_figures_show_the_nodes_even_when_negative(survey, scale):
    key = ("src_1", "src_2", "xi_minus")
    (axes,) = survey.plot(pair=key[:2], statistics=key[2:], scale=scale).axes
    chosen = survey.select(key[2], *key[:2])
    expected = survey.value[chosen] * (survey.sep[chosen] if scale == "scaled" else 1)
    assert_close(axes.containers[0][0].get_ydata().astype(float), expected)
    assert axes.get_ylim()[0] < expected.min() < 0


def test_the_kids450_config_and_figure_on_a_mock(cli, folder):
    random = np.random.default_rng(0)
    for number, field in enumerate(("G9", "G12", "G15", "G23", "GS")):
        table = sky(600, number, ra=40 * number, side=5)
        names = {"RAJ2000": "ra", "DECJ2000": "dec", "e1": "g1", "e2": "g2", "weight": "w"}
        extra = {"Z_B": random.integers(5, 100, 600).astype("f4") / 100, "m": np.full(600, -0.02)}
        save(
            {name: table[role] for name, role in names.items()} | extra,
            f"KiDS_DR3.1_{field}_ugri_shear.fits",
        )
    (folder / "kids450.toml").write_bytes((ROOT / "jobs" / "kids450.toml").read_bytes())
    cli("run --config kids450.toml")
    assert load("kids450.h5").metadata["calibration"]["source_4"]["divisor"] == pytest.approx(0.98)
    np.savetxt("vector.dat", np.column_stack([np.arange(130), 1e-3 * np.arange(130)]))
    launch([ROOT / "jobs" / "kids450_published.py", "vector.dat", "published.txt"])
    assert_close(
        np.loadtxt("published.txt")[9 + 3],
        [1, 2, np.sqrt(0.5 * 300 / 600 ** (2 / 9)), 0.016, 0.020],
        1e-5,
    )
    cli(
        "plot kids450.h5 -o figure.pdf --pair source_1,source_1 --statistic xi_plus --published "
        "published.txt"
    )
    assert (folder / "figure.pdf").read_bytes().startswith(b"%PDF")
