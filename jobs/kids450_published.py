"""Turn the KiDS-450 likelihood's data vector into a table for "plot --published".

Usage: python kids450_published.py xipmcut_kids_blind1.dat published.txt
"""

import itertools
import sys

import numpy as np


def main(source: str, target: str) -> None:
    # For each of the ten bin pairs: xi_plus in angular bins 1 to 7, then xi_minus in 4 to 9.
    vector = np.loadtxt(source, usecols=1).reshape(10, 13)
    edges = np.geomspace(0.5, 300, 10)
    sep = np.sqrt(edges[:-1] * edges[1:])
    rows = []
    for (first, second), values in zip(
        itertools.combinations_with_replacement(range(1, 5), 2), vector, strict=True
    ):
        plus, minus = np.full((2, 9), np.nan)
        plus[:7], minus[3:] = values[:7], values[7:]
        rows += [(first, second, *row) for row in zip(sep, plus, minus, strict=True)]
    np.savetxt(target, rows, "%.6g", header="bin1 bin2 sep xi_plus xi_minus")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
