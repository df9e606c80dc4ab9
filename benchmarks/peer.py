"""TreeCorr on a workload, as its users would run it: python peer.py FILE OPTIONS_AS_JSON."""

import itertools
import json
import sys
import time

import fitsio
import numpy as np
import treecorr


def main(path, options):
    threads, patches, is_tomographic = (
        options.pop("threads"),
        options.pop("patches", 64),
        options.pop("tomographic", False),
    )
    treecorr.set_max_omp_threads(threads)
    treecorr.set_omp_threads(threads)
    data = fitsio.read(path)

    def catalog(rows, **where):
        columns = {name: rows[name] for name in ("ra", "dec", "g1", "g2", "w")}
        return treecorr.Catalog(**columns, ra_units="deg", dec_units="deg", **where)

    # Patches come from a thinned catalogue, so that their k-means does not slow TreeCorr.
    where = {}
    if patches > 1:
        thinned = catalog(
            data[:: len(data) // 30_000 + 1], npatch=patches, rng=np.random.default_rng(0)
        )
        where = {"patch_centers": thinned.patch_centers}
    bins = [data[data["zbin"] == number] for number in range(5)] if is_tomographic else [data]
    catalogs = [catalog(rows, **where) for rows in bins]

    start, results = time.perf_counter(), []
    for first, second in itertools.combinations_with_replacement(catalogs, 2):
        results.append(treecorr.GGCorrelation(sep_units="arcmin", **options))
        results[-1].process(first, None if second is first else second, num_threads=threads)
    seconds = time.perf_counter() - start
    if patches > 1:
        treecorr.estimate_multi_cov(results, "jackknife", cross_patch_weight="match")
    values = np.r_[results[0].xip, results[0].xim].tolist()
    print(json.dumps({"seconds": seconds, "pairs": results[0].npairs.sum(), "values": values}))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
