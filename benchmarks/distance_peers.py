"""Corrfunc or dsigma on some files: python distance_peers.py JOB_AS_JSON. It prints JSON."""

import json
import sys
import time

import fitsio
import numpy as np


def read(path):
    table = fitsio.read(path)
    return {name: table[name].astype(float) for name in table.dtype.names}


def count(job, first, second=None):
    """Return Corrfunc's weighted pair counts, with each pair of one catalogue counted twice."""
    from Corrfunc import mocks, theory

    edges, pi_max, mu_bins = np.array(job["nodes"]), job.get("pi_max"), job.get("mu_bins")
    options = {"autocorr": second is None, "nthreads": job["cores"], "binfile": edges}
    is_box = "period" in job
    roles = {"X": "x", "Y": "y", "Z": "z"} if is_box else {"RA": "ra", "DEC": "dec", "CZ": "r"}
    for number, table in enumerate(filter(None, (first, second)), 1):
        options |= {f"{key}{number}": table[x] for key, x in (roles | {"weights": "w"}).items()}
    options["weight_type"] = "pair_product"
    options |= {"boxsize": job["period"]} if is_box else {"cosmology": 1, "is_comoving_dist": True}
    if pi_max:
        return (theory.DDrppi if is_box else mocks.DDrppi_mocks)(pimax=pi_max, **options)
    if mu_bins or not is_box:  # on the sky it has no count in r alone
        slabs = {"mu_max": 1.0, "nmu_bins": mu_bins or 1}
        return (theory.DDsmu if is_box else mocks.DDsmu_mocks)(**slabs, **options)
    return theory.DD(**options)


def corrfunc(job, data, randoms=None):
    counts = [count(job, data)]
    if randoms:
        counts += [count(job, data, randoms), count(job, randoms)]
    return {
        "npairs": (counts[0]["npairs"] // 2).tolist(),
        "weight": (counts[0]["npairs"] * counts[0]["weightavg"] / 2).tolist(),
    }


def dsigma(job, lenses, sources):
    from astropy.table import Table
    from dsigma.precompute import precompute
    from dsigma.stacking import excess_surface_density

    names = {"redshift": "z", "g1": "e_1", "g2": "e_2"}
    lenses, sources = (
        Table({(names | {"w": weight}).get(key, key): x for key, x in table.items()})
        for table, weight in ((lenses, "w_sys"), (sources, "w"))
    )
    seconds, whole = [], len(lenses)
    for chosen in (slice(2), lenses["lottery"] < job["share"]):  # the first is all overhead
        start = time.perf_counter()
        some = precompute(lenses[chosen], sources, np.array(job["nodes"]), n_jobs=job["cores"])
        seconds.append(time.perf_counter() - start)
    lenses = some
    return {
        "untimed": (seconds[1] - seconds[0]) * (whole / len(some) - 1) - seconds[0],
        "npairs": lenses["sum 1"].sum(axis=0).tolist(),
        "values": excess_surface_density(lenses).value.tolist(),
    }


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    tables, start = list(map(read, job["files"])), time.perf_counter()
    found = (dsigma if job.get("delta_sigma") else corrfunc)(job, *tables)
    print(json.dumps(found | {"seconds": time.perf_counter() - start}))
