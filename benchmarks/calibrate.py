"""The expected error of each value under the opening rule: python benchmarks/calibrate.py

The constants in lstpf_mpi/engines/tree/opening.py aim at a standard error of about
0.75 T where the tree errs most. For noise, the errors of different patches are
independent, so the jackknife of (tree - exact) gives that expectation from one
catalogue, to some 5%. Each line lists it over T, from the nearest value on.
"""

import warnings

import numpy as np
from common import uniform_field

from lstpf_mpi import correlate

GRIDS = {"log": np.geomspace(2.5, 100, 17), "linear": np.linspace(0, 100, 13)}
TOLERANCES = {"linear": (0.3, 0.1, 0.03), "cubic": (0.1, 0.01), "bin": (0.3, 0.1)}


def expected_errors(tree, exact):
    samples = (tree.jackknife_samples - exact.jackknife_samples) / exact.error("shot")
    return np.sqrt((len(samples) - 1) * samples.var(axis=0).reshape(3, -1).mean(axis=0))


def main():
    warnings.simplefilter("ignore")
    catalog = uniform_field(300_000, 2)
    for spacing, edges in GRIDS.items():
        whole = correlate(catalog, basis="cubic", nodes=edges, spacing=spacing)
        for nodes in (edges, edges[::2]):
            for basis, tolerances in TOLERANCES.items():
                exact = whole.resolve(basis=basis, nodes=nodes)
                for tolerance in tolerances:
                    tree = correlate(
                        catalog, basis=basis, nodes=nodes, spacing=spacing, tolerance=tolerance
                    )
                    errors = expected_errors(tree, exact) / tolerance
                    label = f"{len(nodes) - 1} {spacing} intervals, {basis}, T = {tolerance}:"
                    print(label, *(f"{error:.2f}" for error in errors), flush=True)


if __name__ == "__main__":
    main()
