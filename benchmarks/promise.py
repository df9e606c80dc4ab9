"""The promise of --tolerance on many kinds of data: python benchmarks/promise.py [NAME ...]

LSTPF_ENGINE=tree or grid forces that engine. Nothing is timed, so it may run under mpirun. COSMOS
and MICE are looked for under the folder LSTPF_DATA. Each cell is the rms and the largest error over
T, the worse of 9 and of 20 intervals; the promise is at most 1 and 3. A star marks a cell with no
grids. The last column is the largest change of a jackknife error at T = 0.1.
"""

import sys
import warnings

import fitsio
import numpy as np
from common import cosmos, errors_in_sigma, public_data, rms, uniform_field

from lstpf_mpi import Catalog, correlate
from lstpf_mpi.mocks.gaussian_field import mock_pages
from lstpf_mpi.parallel.launch import launched_world

TOLERANCES = (0.3, 0.1, 0.03, 0.01)
SIZE = 60_000


def clustered(seed, size=SIZE):
    """A mock with holes and a signal, half of whose points are drawn towards clumps."""
    table, random = next(mock_pages(size, seed=seed, density=0.6)), np.random.default_rng(seed)
    for axis in ("ra", "dec"):
        table[axis][: size // 2] = table[axis][np.arange(size // 2) % 150] + random.normal(
            0, 0.05, size // 2
        )
    return table


def full_sky():
    random = np.random.default_rng(7)
    return uniform_field(SIZE, 1) | {
        "ra": random.uniform(0, 360, SIZE),
        "dec": np.degrees(np.arcsin(random.uniform(-1, 1, SIZE))),
    }


def cap(radius, size=SIZE):
    """Noise within some degrees of the North pole."""
    random = np.random.default_rng(8)
    dec = np.degrees(np.arcsin(random.uniform(np.cos(np.radians(radius)), 1, size)))
    return uniform_field(size, 1) | {"ra": random.uniform(0, 360, size), "dec": dec}


def unequal_bins():
    table = uniform_field(2 * SIZE, 4, 9)
    shares = np.geomspace(1, 10, 10)
    table["zbin"] = np.random.default_rng(11).choice(10, 2 * SIZE, p=shares / shares.sum())
    return Catalog(table, bin_column="zbin")


def dense():
    """Ten bins at a deep survey's density, with a signal. Their nearer bins are rings."""
    table = next(mock_pages(4 * SIZE, seed=16, density=27, amplitude=1e-4))
    table["zbin"] = np.random.default_rng(17).integers(0, 10, 4 * SIZE)
    return Catalog(table, bin_column="zbin")


def twins():
    """Three fields on the same points, as in PSF statistics."""
    table = uniform_field(SIZE, 0.5, 12)
    shears = [uniform_field(SIZE, 0.5, seed) for seed in (13, 14, 15)]
    return [
        Catalog(table | {"g1": each["g1"], "g2": each["g2"]}, name=name)
        for name, each in zip("gpq", shears, strict=True)
    ]


def wide_and_strong():
    """1,250 deg**2 with a smooth signal as strong as the noise: several hundred sigma."""
    table = cap(20, 5 * SIZE)
    signal = 0.3 * np.exp(2j * np.radians(table["ra"])) * np.cos(np.radians(20 * table["dec"]))
    return table | {"g1": table["g1"] + signal.real, "g2": table["g2"] + signal.imag}


def lattice():
    y, x = np.divmod(np.arange(250.0 * 250), 250)
    noise = np.random.default_rng(10).normal(0, 0.28, (2, len(x)))
    return {"x": x, "y": y, "g1": noise[0] + 0.05 * np.sin(x / 20), "g2": noise[1]}


def counts():
    def positions(table):
        return {name: table[name] for name in ("ra", "dec")}

    data = positions(uniform_field(SIZE // 4, 0.15, 1))
    for axis in data:
        data[axis][:3000] = data[axis][np.arange(3000) % 300] + np.random.default_rng(
            len(axis)
        ).normal(0, 0.03, 3000)
    return Catalog(data, randoms=positions(uniform_field(SIZE, 0.6, 2)))


def mice(columns):
    return Catalog(
        fitsio.read(public_data("mice") / "gal_cat.fits"), columns=f"ra=ra,dec=dec,{columns}"
    )


ALL_BASES = ("linear", "cubic", "bin")
# The catalogue, the range in arcmin, and the bases.
CASES = {
    **{
        f"uniform-{seed}": (
            lambda seed=seed: uniform_field(SIZE, 0.4, seed),
            2.5,
            250,
            ALL_BASES[: 3 if seed == 1 else 1],
        )
        for seed in (1, 2, 3)
    },
    "clustered": (lambda: clustered(4), 1, 150, ALL_BASES),
    "full-sky": (full_sky, 60, 6000, ("linear",)),
    "pole": (lambda: cap(3), 2.5, 150, ("linear",)),
    "ten-bins": (unequal_bins, 2, 50, ("linear", "bin")),
    "dense": (dense, 2.5, 40, ("bin",)),
    "twins": (twins, 2.5, 150, ("linear", "bin")),
    "wide": (wide_and_strong, 10, 250, ("linear",)),
    "lattice": (lattice, 2, 100, ("linear", "bin")),
    "scalar": (lambda: Catalog(clustered(5), columns="ra=ra,dec=dec,k=k,w=w"), 1, 150, ("linear",)),
    "counts": (counts, 1, 150, ("linear",)),
    "mice-shear": (lambda: mice("g1=gamma1,g2=gamma2"), 0.3, 30, ("linear",)),
    "mice-scalar": (lambda: mice("k=kappa"), 0.3, 30, ("linear",)),
    "cosmos": (cosmos, 0.1, 60, ("linear",)),
}


def check(name, comm):
    make, low, high, bases = CASES[name]
    catalog, grids = make(), [np.geomspace(low, high, count + 1) for count in (9, 20)]
    # One exact run on the union of both sets of edges gives either.
    union = np.sort(np.r_[grids[0], grids[1][1:-1]])
    whole = correlate(
        catalog, nodes=union, basis="cubic" if "cubic" in bases else "linear", comm=comm
    )
    for basis in bases:
        cells, jackknife = [], 0.0
        for tolerance in TOLERANCES:
            runs = [
                correlate(catalog, nodes=nodes, basis=basis, tolerance=tolerance, comm=comm)
                for nodes in grids
            ]
            exact = [whole.resolve(nodes=nodes, basis=basis) for nodes in grids]
            errors = [errors_in_sigma(*both) / tolerance for both in zip(runs, exact, strict=True)]
            typical, worst = max(map(rms, errors)), max(np.abs(each).max() for each in errors)
            methods = {run.metadata["method"] for run in runs}
            cell = f"{typical:.2f}, {worst:.2f}" + "*" * ("grid" not in methods)
            cells.append("exact" if methods == {"exact"} else cell)
            cells[-1] += " BROKEN" * bool(typical > 1 or worst > 3)
            if tolerance == 0.1:
                ratios = [a.error() / b.error() for a, b in zip(runs, exact, strict=True)]
                jackknife = np.nanmax(np.abs(np.concatenate(ratios) - 1))
        if comm is None or comm.rank == 0:
            print(f"| {name} | {basis} | {' | '.join(cells)} | {jackknife:.1%} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or CASES:
        check(name, launched_world())
