"""The promise of --tolerance on many kinds of data: python benchmarks/promise.py [NAME ...]

Nothing is timed, so it may run under mpirun. COSMOS and MICE are looked for
under the folder LSTPF_DATA. Each cell is the rms and the largest error over T,
the worse of 9 and of 20 intervals; the promise is at most 1 and 3.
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
        cells, relative = [], []
        for tolerance in TOLERANCES:
            runs = [
                correlate(catalog, nodes=nodes, basis=basis, tolerance=tolerance, comm=comm)
                for nodes in grids
            ]
            exact = [whole.resolve(nodes=nodes, basis=basis) for nodes in grids]
            errors = [errors_in_sigma(*both) / tolerance for both in zip(runs, exact, strict=True)]
            typical, worst = max(map(rms, errors)), max(np.abs(each).max() for each in errors)
            is_tree = any(run.metadata["method"] == "tree" for run in runs)
            cells.append(
                (f"{typical:.2f}, {worst:.2f}" if is_tree else "exact")
                + " BROKEN" * bool(typical > 1 or worst > 3)
            )
            relative.append(
                max(
                    np.abs(a.value - b.value).max() / np.abs(b.value).max()
                    for a, b in zip(runs, exact, strict=True)
                )
            )
        if comm is None or comm.rank == 0:
            print(
                f"| {name} | {basis} | {' | '.join(cells)} |  of the peak: "
                f"{' '.join(f'{x:.0e}' for x in relative)}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or CASES:
        check(name, launched_world())
