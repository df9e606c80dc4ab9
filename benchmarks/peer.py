"""TreeCorr on a workload, as its users would run it: python peer.py FILE OPTIONS_AS_JSON.

With several bins it times only the first two, and prints the seconds that the rest would add.
"""

import json
import sys
import time

import fitsio
import numpy as np
import treecorr


class Peer:
    def __init__(self, data, options):
        self.threads, patches = options.pop("threads"), options.pop("patches", 64)
        treecorr.set_max_omp_threads(self.threads)
        treecorr.set_omp_threads(self.threads)
        self.options, self.where, self.results, self.seconds = options, {}, [], []
        if patches > 1:  # from a thinned catalogue, so that k-means does not slow TreeCorr
            thinned, random = data[:: len(data) // 30_000 + 1], np.random.default_rng(0)
            self.where = {"npatch": patches, "rng": random}
            self.where = {"patch_centers": self.catalog(thinned).patch_centers}

    def catalog(self, rows, shear="g"):
        columns = {name: rows[name] for name in ("ra", "dec", "w")}
        if shear:
            columns |= {"g1": rows[f"{shear}1"], "g2": rows[f"{shear}2"]}
        return treecorr.Catalog(**columns, ra_units="deg", dec_units="deg", **self.where)

    def process(self, first, second=None, kind="GG"):
        start = time.perf_counter()
        result = getattr(treecorr, f"{kind}Correlation")(sep_units="arcmin", **self.options)
        result.process(first, second, num_threads=self.threads)
        self.seconds.append(time.perf_counter() - start)
        self.results += [result] * (kind == "GG")
        return self.seconds[-1]


def from_a_share(peer, data, bins, share):
    """Scale up the time of a few small discs of one bin against the whole of another."""
    own, others = (data[data["zbin"] == n] if bins > 1 else data for n in range(2))
    whole, discs, count = peer.catalog(others), 8, round(share * len(own) / 8)
    peer.process(peer.catalog(own[:2]), whole)  # builds the tree
    for centre in own[:discs]:
        across = (own["ra"] - centre["ra"]) * np.cos(np.radians(centre["dec"]))
        nearest = np.argsort(np.hypot(across, own["dec"] - centre["dec"]))[:count]
        peer.process(peer.catalog(own[nearest]), whole)
    return sum(peer.seconds[1:]) * len(own) / (discs * count) * bins**2 / 2


def main(path, options):
    data, bins = fitsio.read(path), options.pop("bins", 1)
    shears, lenses = options.pop("shears", None), options.pop("lenses", None)
    share, peer, untimed = options.pop("share", None), Peer(data, options), 0.0
    if share:
        print(json.dumps({"untimed": from_a_share(peer, data, bins, share)}))
        return
    if shears:
        bins, catalogs = len(shears), [peer.catalog(data, shear) for shear in shears[:2]]
    else:
        parts = [data[data["zbin"] == n] for n in range(2)] if bins > 1 else [data]
        catalogs = [peer.catalog(rows) for rows in parts]
    # An auto-correlation also builds its trees, which the cross-correlations find ready.
    untimed += np.mean([peer.process(each) for each in catalogs]) * (bins - len(catalogs))
    if bins > 1:
        untimed += peer.process(*catalogs) * (bins * (bins - 1) // 2 - 1)
    for rows in map(fitsio.read, lenses or ()):  # the lenses, and then their randoms
        catalogs.append(peer.catalog(rows[rows["zbin"] == 0], shear=None))
        untimed += peer.process(catalogs[-1], kind="NN") * (bins - 1)
        untimed += peer.process(catalogs[-1], catalogs[0], "NG") * (bins**2 - 1)
    if lenses:
        untimed += peer.process(*catalogs[-2:], "NN") * (bins - 1)
    if peer.where:
        treecorr.estimate_multi_cov(peer.results, "jackknife", cross_patch_weight="match")
    first = peer.results[0]
    found = {"seconds": sum(peer.seconds), "untimed": untimed, "pairs": first.npairs.sum()}
    print(json.dumps(found | {"values": np.r_[first.xip, first.xim].tolist()}))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
