"""Programs for real ranks: python ranks.py NAME, under mpirun."""

import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from parts import twins
from support import RANGE, cap, cone, flat, joined, lens_field, named, rows, sky

from lstpf_mpi import Catalog, InputError, correlate


def geometries():
    base = sky(700)
    tomographic = Catalog(base | {"bin": np.arange(700) % 2}, name="source", bin_column="bin")
    lenses = Catalog(sky(300, 2, roles=""), name="lens", randoms=sky(500, 3, roles=""))
    whole_sky = {"nodes": [0.1, 1, 2.5, 177, 179, 180], "sep_units": "deg", "basis": "bin"}
    return {
        "plain": ([base], RANGE),
        "across RA 0": ([sky(700, ra=0)], RANGE),
        "pole": ([cap(700, 1, radius=2)], RANGE),
        "disjoint": ([joined(sky(400), sky(300, 1, ra=100, dec=20))], RANGE),
        "antipodal": ([joined(sky(300), sky(300, 1, ra=220, dec=30))], whole_sky),
        "duplicated": ([joined(base, rows(base, slice(200)))], RANGE),
        "float32": ([{name: column.astype(">f4") for name, column in base.items()}], RANGE),
        "close": (
            [sky(500, side=1 / 3600)],
            {"min_sep": 0.05, "max_sep": 0.5, "nbins": 3, "sep_units": "arcsec"},
        ),
        "few rows": ([rows(sky(side=1), slice(3))], {"nodes": [0.1, 100], "basis": "bin"}),
        "space": ([flat(500, roles="k", axes="xyz", side=100)], RANGE),
        "3x2pt": ([[lenses, tomographic]], RANGE),
    }


def distance_cases():
    """Each is the arguments of `correlate` but the options, and then those."""
    box, shapes = (flat(400, n, roles=x, axes="xyz", side=90) for n, x in enumerate(("", "g1 g2")))
    nodes = {"nodes": [5, 10, 20, 40], "basis": "linear"}
    slabs, poles = nodes | {"pi_max": 45, "pi_bins": 2}, nodes | {"multipoles": [0, 2]}
    counts, sources = named(cone(), randoms=cone(600, 1)), lens_field(900, 1, 0.3, 1, roles="g1 g2")
    return {
        "box": ([box], nodes | {"period": 90}),
        "box, multipoles": ([box], poles | {"period": 90}),
        "box, alignments": ([[Catalog(box), Catalog(shapes)]], slabs | {"period": 90}),
        "cone": ([counts], nodes),
        "cone, wp": ([counts], slabs),
        "cone, multipoles": ([counts], poles),
        "lensing": (
            [named(lens_field(80, 0, 0.2, 0.5)), named(sources)],
            nodes | {"delta_sigma": True},
        ),
    }


def tree_cases():
    options = {"min_sep": 3, "max_sep": 60, "nbins": 5, "tolerance": 0.3, "patches": 5}
    table = sky(30_000, side=3)
    yield [joined(table, rows(table, slice(500)) | {"g1": table["g2"][:500]})], options
    yield [table], options | {"basis": "bin", "tolerance": 0.2}  # halos for slices at every edge
    yield (
        [Catalog(sky(6000, roles="", side=2), randoms=sky(15_000, 1, roles="", side=2)), table],
        options,
    )


def grid_cases():
    options = {"min_sep": 4, "max_sep": 40, "nbins": 5, "tolerance": 0.3, "patches": 5}
    table = sky(24_000, side=2.5)
    yield [Catalog(table | {"bin": np.arange(24_000) % 2}, bin_column="bin")], options
    yield [sky(24_000, side=12)], options | {"min_sep": 20, "max_sep": 200, "patches": 1}
    yield [twins(rows(table, slice(9000)), 3)], options


def measure_all(comm=None):
    results = {
        (name, patches): correlate(*catalogs, patches=patches, comm=comm, **options)
        for name, (catalogs, options) in geometries().items()
        for patches in (1, 7, 64)
    }
    for name, (catalogs, options) in distance_cases().items():
        results[name, 6] = correlate(*catalogs, patches=6, comm=comm, **options)
    far = [[1, 0, 0], [-1, 0, 0], [0.6, 0.6, -(0.28**0.5)], [0.7, 0.5, -(0.26**0.5)]]
    results["empty patches", 4] = correlate(sky(700), patch_centers=far, comm=comm, **RANGE)
    for number, (catalogs, options) in enumerate(tree_cases()):
        results["tree", number] = correlate(*catalogs, comm=comm, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSTPF_ENGINE", "grid")
        for number, (catalogs, options) in enumerate(grid_cases()):
            results["grid", number] = correlate(*catalogs, comm=comm, **options)
    return results


def everything(comm):
    from lstpf_mpi.parallel import team

    team.CHUNK_BYTES = int(os.environ.get("CHUNK_BYTES", team.CHUNK_BYTES))
    results = measure_all(comm)
    if comm.rank == comm.size - 1:
        Path("results.pickle").write_bytes(pickle.dumps(results))


def shares(comm):
    table = sky(600)
    own = rows(table, slice(0, 0) if comm.rank == 0 else slice(comm.rank - 1, None, comm.size - 1))
    result = correlate(Catalog(own, distributed=True), comm=comm, **RANGE)
    np.testing.assert_allclose(result.value, correlate(table, **RANGE).value, rtol=0, atol=1e-14)
    with pytest.raises(InputError, match="distributed=True"):
        correlate(own, comm=comm, **RANGE)
    half = comm.Split(comm.rank % 2)
    np.testing.assert_allclose(
        correlate(table, comm=half, **RANGE).value, result.value, rtol=0, atol=1e-14
    )


def sabotage(comm):
    """Run the command line, with one function replaced on the last rank."""
    import importlib

    from lstpf_mpi.cli import main

    module_name, name, action = os.environ["SABOTAGE"].split(":")
    owner = importlib.import_module(f"lstpf_mpi.{module_name}")
    *parents, name = name.split(".")
    owner = getattr(owner, parents[0]) if parents else owner
    original = getattr(owner, name)

    def replacement(*arguments, **options):
        if action == "raise":
            raise MemoryError("planted")
        if action == "vanish":
            os.unlink("a.fits")
        outcome = original(*arguments, **options)
        for arrays in arguments[2].values() if action == "corrupt" else ():
            arrays[0][0] = 0
        return outcome

    if comm.rank == comm.size - 1:
        setattr(owner, name, replacement)
    sys.exit(main(sys.argv[2:]))


if __name__ == "__main__":
    from mpi4py import MPI

    globals()[sys.argv[1]](MPI.COMM_WORLD)
