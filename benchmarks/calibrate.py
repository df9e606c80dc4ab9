"""The expected error of each value under the opening rule: python benchmarks/calibrate.py

The constants in lstpf_mpi/pairs/opening.py aim at about 0.65 T for inner
values and T at the ends. For noise, the errors of different patches are
independent, so the jackknife of (tree - exact) gives that expectation from
one catalogue.
"""

import warnings

import numpy as np
from common import RANGE, uniform_field

from lstpf_mpi import correlate


def main():
    warnings.simplefilter("ignore")
    catalog = uniform_field(150_000, 1)
    exact = correlate(catalog, basis="cubic", **RANGE)
    for basis, tolerance in (("linear", 0.15), ("linear", 0.03), ("cubic", 0.2), ("bin", 0.3)):
        tree, truth = (
            correlate(catalog, basis=basis, tolerance=tolerance, **RANGE),
            exact.resolve(basis=basis),
        )
        samples = (tree.jackknife_samples - truth.jackknife_samples) / truth.error("shot")
        variance = (len(samples) - 1) * samples.var(axis=0).reshape(3, -1).mean(axis=0)
        print(f"{basis}, T = {tolerance}:", *(f"{x:.2f}" for x in np.sqrt(variance) / tolerance))


if __name__ == "__main__":
    main()
