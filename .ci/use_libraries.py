"""After the demo: measure its mock with the tree and the grids, and go through every format."""

import os

import fitsio
import numpy as np

from lstpf_mpi import Catalog, correlate, load
from lstpf_mpi.cli import main

demo = load("lstpf_demo/result.h5")
exact = correlate("lstpf_demo/mock.fits", min_sep=1, max_sep=100, nbins=7)
assert demo.metadata["method"] == "exact"
for engine in ("tree", "grid"):
    os.environ["LSTPF_ENGINE"] = engine
    found = correlate("lstpf_demo/mock.fits", min_sep=1, max_sep=100, nbins=7, tolerance=0.3)
    assert found.metadata["method"] == engine
    assert np.sqrt(np.mean(((found.value - exact.value) / exact.error("shot")) ** 2)) < 0.3

with open("nz.txt", "w") as file:
    file.write("0.1 0\n0.5 1\n0.9 0\n")
commands = [
    "export lstpf_demo/result.h5 -o xi.sacc --nz nz.txt",
    "export lstpf_demo/result.h5 -o xi.fits --nz nz.txt --format 2point",
]
for name in ("a.h5", "b.parquet", "c.txt"):
    commands += [
        f"mock -n 2000 -o {name}",
        f"run {name} -o {name}.result --min-sep 1 --max-sep 30 --nbins 7",
    ]
for command in commands:
    assert main(command.split()) == 0, command

header = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "COORDSYS": "G"}
fitsio.write("map.fits", np.ones(12 * 8**2, [("T", "f8")]), header=header)
assert np.allclose(correlate("map.fits", nodes=[10, 20, 40], sep_units="deg").value, 1)
cone = Catalog("a.h5", columns="ra=ra,dec=dec,redshift=redshift,k=w/w")
found = correlate(cone, cosmology="Planck18", nodes=[5, 20], pi_max=50, pi_bins=2, basis="bin")
assert np.allclose(found.value, 100)
