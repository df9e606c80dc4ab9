"""Running one part of an engine alone, beside the exact sums."""

import numpy as np
import pytest
from support import rows

from lstpf_mpi import Catalog, correlate
from lstpf_mpi.engines.exact import ExactEngine
from lstpf_mpi.run import pipeline
from lstpf_mpi.run.summation import sum_shapes


class Prepared(BaseException):
    pass


def prepare(*catalogs, **options):
    """Return the problem and the points of a run, which goes no further."""

    def stop(team, job, engine, owned, *_, **__):
        raise Prepared(job.problem, owned)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Prepared) as caught:
        patch.setattr(pipeline, "make_worker", stop)
        patch.setattr(pipeline, "choose_engine", ExactEngine.propose)
        correlate(*catalogs, **options)
    return caught.value.args


def summed(problem, owned, engine, part=None):
    """Return each pairing's sums[patch, within or cross, interval, moment]."""
    engine.complete(problem)
    forests = engine.grow(owned, release=False), engine.block_format.empty_forest()
    add = part.start_tile_pairs(engine, *forests) if part else engine.start_tile_pairs(*forests)
    patches = len(problem.tiling.patch_labels)
    sums = list(map(np.zeros, sum_shapes(problem.pairings, patches, len(problem.intervals))))
    for numbers in np.array_split(np.arange(len((part or engine).tasks)), 3):
        add((part or engine).tile_pairs_of(numbers), sums)
    return sums


def exact_sums(problem, owned):
    return summed(problem, owned, ExactEngine.propose(problem))


def with_signal(table, size=0.3):
    """Add a smooth spin pattern, which shows up errors that noise would hide."""
    x, y = (table["ra"], table["dec"]) if "ra" in table else (table["x"] / 60, table["y"] / 60)
    wave = size * np.exp(1j * (3 * x + np.sin(4 * y)))
    return table | {"g1": table["g1"] + wave.real, "g2": table["g2"] + wave.imag}


def in_bins(table, count):
    """Unequal tomographic bins, with unequal weights."""
    labels = (np.linspace(0, 1, len(table["w"]), endpoint=False) ** 0.7 * count).astype(int)
    return table | {"zbin": labels, "w": table["w"] * 10.0**labels}


def twins(table, count):
    """Catalogues of the same points and weights, in other orders and with values of other sizes."""
    random, size, catalogs = np.random.default_rng(count), len(table["w"]), []
    for n in range(count):
        values = dict(zip(("g1", "g2"), random.normal(0, 0.3 / 100**n, (2, size)), strict=True))
        catalogs.append(Catalog(rows(table | values, random.permutation(size)), name=f"twin{n}"))
    return catalogs
