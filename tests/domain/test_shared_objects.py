"""The shot noise of fields on the same objects, against the scatter of mocks."""

import itertools
import pickle
from pathlib import Path

import brute
import numpy as np
import pytest
from support import RANGE, ROOT, assert_close, launch, rows, sky

from lstpf_mpi import Catalog, correlate, load

OPTIONS = {"min_sep": 4, "max_sep": 16, "nbins": 2}
POSITIONS = sky(1500, roles="", side=7)
EVERY = np.arange(1500)


def psf_like(random):
    """Three spin fields, of which two are nearly alike and the third is turned."""
    a, b, c = random.normal(size=(3, 1500)) + 1j * random.normal(size=(3, 1500))
    return {"p": (EVERY, a), "q": (EVERY, 0.1 * a + 0.02 * b), "t": (EVERY, 0.8j * a + 0.6 * c)}


def overlapping(random):
    """A field, a random half of it with more noise, and the part of it in the South."""
    a, b = random.normal(size=(2, 1500)) + 1j * random.normal(size=(2, 1500))
    south = np.flatnonzero(POSITIONS["dec"] < -30)
    return {"all": (EVERY, a), "half": (EVERY[::2], a + 0.3 * b), "south": (south, a)}


def mixed(random):
    """A scalar that follows one component of a spin field."""
    a, b, c = random.normal(size=(3, 1500))
    return {"k": (EVERY, 0.9 * a + 0.3 * c), "g": (EVERY, a + 1j * b)}


def table(chosen, values):
    columns = {"g1": values.real, "g2": values.imag} if np.iscomplexobj(values) else {"k": values}
    return rows(POSITIONS | columns, chosen)


def measure(fields, **options):
    catalogs = [Catalog(table(*each), name=name) for name, each in fields.items()]
    return correlate(catalogs, **OPTIONS, **options)


def direct_estimator(first, second):
    """Return a quick function of two fields' values, from the brute-force list of pairs."""
    tables = [table(chosen, np.ones_like(values)) for chosen, values in (first, second)]
    pairs = brute.Pairs(tables[0], None if first is second else tables[1], **OPTIONS)
    solver = np.linalg.solve(pairs.normal_matrix(pairs.w), pairs.X.T * pairs.w)
    _, *directions = brute.pair_geometry(*tables, pairs.i, pairs.j)
    ends = [
        (chosen[points], np.exp(-2j * direction) if np.iscomplexobj(values) else 1.0)
        for (chosen, values), points, direction in zip(
            (first, second), (pairs.i, pairs.j), directions, strict=True
        )
    ]

    def estimate(*values):
        a, b = (each[points] * turn for each, (points, turn) in zip(values, ends, strict=True))
        if np.iscomplexobj(a):
            plus, minus = a * b.conj(), a * b
            products = [plus.real, minus.real, *[plus.imag] * (first is not second), minus.imag]
        else:
            products = [-(a * b).real, -(a * b).imag] if np.iscomplexobj(b) else [a * b]
        return (np.array(products) @ solver.T).ravel()

    return estimate


@pytest.mark.slow
@pytest.mark.parametrize("draw", [psf_like, overlapping, mixed])
def test_the_covariance_is_the_scatter_of_mocks(draw):
    random, mocks = np.random.default_rng(1), 3000
    fields = draw(random)
    estimators = {
        (a, b): direct_estimator(fields[a], fields[b])
        for a, b in itertools.combinations_with_replacement(fields, 2)
    }

    def estimate(mock):
        return np.concatenate([each(mock[a][1], mock[b][1]) for (a, b), each in estimators.items()])

    assert_close(measure(fields).value, estimate(fields), 1e-9)
    scatter = np.cov([estimate(draw(random)) for _ in range(mocks)], rowvar=False)
    results = [measure(draw(random)) for _ in range(12)]
    claimed = np.mean([result.covariance("shot") for result in results], axis=0)
    # The imaginary part of xi_plus all but cancels for like fields, so it takes xi_minus's scale.
    sigma, statistic = np.sqrt(np.diag(scatter)), results[0].statistic
    cancelled = np.flatnonzero(statistic == "xi_plus_imag")
    sigma[cancelled] = sigma[cancelled - 3]
    # An element's sampling error is up to sqrt(2 / 3000) = 0.026, and the claim's own about 0.02.
    assert np.abs((claimed - scatter) / np.outer(sigma, sigma)).max() < 0.13
    one = results[0].covariance("shot")
    assert_close(results[0].error("shot") ** 2, np.diag(one))
    assert np.linalg.eigvalsh(one / np.outer(sigma, sigma)).min() > -0.01


def test_a_catalogue_crossed_with_itself_has_the_noise_of_its_auto_correlation():
    galaxies = sky()
    rounded = galaxies | {name: galaxies[name].astype("f4") for name in ("ra", "dec")}
    auto, cross = correlate(galaxies, **RANGE), correlate(galaxies, rounded, **RANGE)
    for statistic in ("xi_plus", "xi_minus"):
        own, crossed = auto.select(statistic), cross.select(statistic)
        assert_close(cross.error("shot")[crossed], auto.error("shot")[own], 1e-3)
    assert_close(cross.binned()["shot_error"][:6], auto.binned()["shot_error"][:6], 1e-3)
    assert_close(*(each.curve([20.0], errors="shot")[1] for each in (cross, auto)), 1e-3)


def test_independent_values_on_the_same_objects_stay_uncorrelated():
    first = sky()
    second = first | {name: sky(seed=1)[name] for name in ("g1", "g2")}
    result, pairs = correlate(first, second, **RANGE), brute.Pairs(first, second, **RANGE)
    assert_close(result.covariance("shot"), np.kron(np.eye(4), pairs.shot_covariance()), 1e-10)


def test_bins_that_share_their_randoms_share_their_noise():
    def measure_bins(seed):
        data = sky(1600, seed, roles="") | {"bin": np.arange(1600) % 2}
        lenses = Catalog(data, name="n", bin_column="bin", randoms=sky(200, seed + 1, roles=""))
        pairs = [["n_1", "n_1"], ["n_2", "n_2"]]
        return correlate(lenses, pairs=pairs, patches=1, basis="bin", **OPTIONS | {"nbins": 1})

    covariance = np.mean([measure_bins(2 * n).covariance("shot") for n in range(5)], axis=0)
    # Each bin's contrast has the variance 1/800 + 1/200, of which the randoms' part is common.
    assert covariance[0, 1] / covariance[0, 0] == pytest.approx(0.8**2, abs=0.03)


def test_the_correlations_are_stored(folder):
    result = measure(psf_like(np.random.default_rng(2)), patches=4, output="xi.h5")
    for stored in (load("xi.h5"), load(ROOT / "tests/stored/format-2/result.h5")):
        assert_close(stored.covariance("shot"), result.covariance("shot"), 1e-9)


@pytest.mark.mpi
def test_the_correlations_do_not_depend_on_the_ranks(folder):
    program = (
        "import pickle, numpy, test_shared_objects as t; from mpi4py.MPI import COMM_WORLD as comm;"
        "result = t.measure(t.overlapping(numpy.random.default_rng(3)), comm=comm);"
        "comm.rank or open('result.pickle', 'wb').write(pickle.dumps(result))"
    )
    launch(["-c", program], 3, PYTHONPATH=f"{ROOT}:{ROOT / 'tests'}:{Path(__file__).parent}")
    result = pickle.loads(Path("result.pickle").read_bytes())
    alone = measure(overlapping(np.random.default_rng(3)))
    assert_close(result.covariance("shot"), alone.covariance("shot"))
