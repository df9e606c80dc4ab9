"""jobs/kids450.toml on a mock of KiDS-450's columns, size and five fields.

Usage: python benchmarks/kids450_mock.py
"""

import shutil

import numpy as np
from common import HERE, WORK, announce, ours

from lstpf_mpi.catalog.formats.writer import write_catalog
from lstpf_mpi.mocks.gaussian_field import mock_pages

# Rough centres in degrees, and millions of galaxies.
FIELDS = {
    "G9": (135, 0, 1.9),
    "G12": (180, 0, 3.6),
    "G15": (217, 0, 3.6),
    "G23": (340, -32, 3.3),
    "GS": (45, -31, 2.6),
}
M, C = -0.015, 5e-4


def as_kids(page):
    e1, e2 = ((1 + M) * page[name] + C for name in ("g1", "g2"))
    columns = {
        "e1": e1,
        "e2": e2,
        "weight": 10 * page["w"],
        "m": np.full(len(e1), M),
        "Z_B": page["redshift"].round(2),
    }
    return {"RAJ2000": page["ra"], "DECJ2000": page["dec"]} | {
        name: column.astype("f4") for name, column in columns.items()
    }


def main():
    announce()
    folder = WORK / "kids450"
    folder.mkdir(parents=True, exist_ok=True)
    for seed, (name, (ra, dec, millions)) in enumerate(FIELDS.items()):
        path = folder / f"KiDS_DR3.1_{name}_ugri_shear.fits"
        if not path.exists():
            write_catalog(
                path,
                map(
                    as_kids,
                    mock_pages(
                        int(millions * 1e6),
                        seed=seed,
                        density=9.3,
                        amplitude=1e-4,
                        centre=(ra, dec),
                    ),
                ),
            )
    seconds, result = ours(
        None, f"--config '{shutil.copy(HERE.parent / 'jobs' / 'kids450.toml', folder)}'", 2
    )
    result.save(folder / "kids450.h5", overwrite=True)
    memory = sum(rank["peak_memory"] for rank in result.metadata["ranks"])
    print(
        f"{result.metadata['inputs'][0]['rows']}; {len(result.value)} values in {seconds:.0f} s "
        f"on 2 ranks, with {memory / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    main()
