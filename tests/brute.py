"""A slow, direct estimator that shares no code with the package."""

import numpy as np
from scipy.interpolate import CubicSpline

RADIANS = {"arcsec": np.pi / 648000, "arcmin": np.pi / 10800, "deg": np.pi / 180, "rad": 1.0}


def pair_geometry(a, b, i, j):
    """Return each pair's separation (radians on the sphere) and its direction at both ends."""
    if "ra" not in a:
        d = [np.asarray(b[c], float)[j] - np.asarray(a[c], float)[i] for c in "xyz" if c in a]
        angle = np.arctan2(d[1], d[0])
        return np.sqrt(sum(x * x for x in d)), angle, angle
    dec1, dec2 = (
        np.radians(np.asarray(a["dec"], float)[i]),
        np.radians(np.asarray(b["dec"], float)[j]),
    )
    dra = np.radians(np.asarray(b["ra"], float)[j] - np.asarray(a["ra"], float)[i])
    versine = 2 * np.sin(dra / 2) ** 2
    east1, north1 = (
        np.cos(dec2) * np.sin(dra),
        np.sin(dec2 - dec1) + np.sin(dec1) * np.cos(dec2) * versine,
    )
    east2, north2 = (
        np.cos(dec1) * np.sin(dra),
        np.sin(dec2 - dec1) - np.sin(dec2) * np.cos(dec1) * versine,
    )
    cosine = np.cos(dec2 - dec1) - np.cos(dec1) * np.cos(dec2) * versine
    return (
        np.arctan2(np.hypot(east1, north1), cosine),
        np.arctan2(north1, -east1),
        np.arctan2(north2, -east2),
    )


def design(t, t_edges, basis):
    if basis == "bin":
        return np.eye(len(t_edges) - 1)[
            np.clip(np.searchsorted(t_edges, t, "right") - 1, 0, len(t_edges) - 2)
        ]
    unit = np.eye(len(t_edges))
    if basis == "linear":
        return np.column_stack([np.interp(t, t_edges, column) for column in unit])
    return CubicSpline(t_edges, unit)(t)


class Pairs:
    """Every pair in range, with its weight, products and row of the design matrix."""

    def __init__(
        self,
        a,
        b=None,
        *,
        min_sep=None,
        max_sep=None,
        nbins=None,
        nodes=None,
        basis="linear",
        spacing="log",
        metric="arc",
        sep_units="arcmin",
        spin=2,
        spin2=2,
    ):
        size = len(next(iter(a.values())))
        if b is None:
            b, spin2 = a, spin
            i, j = np.triu_indices(size, 1)
        else:
            i, j = np.indices((size, len(next(iter(b.values()))))).reshape(2, -1)
        sep, phi1, phi2 = pair_geometry(a, b, i, j)
        unit = RADIANS[sep_units] if "ra" in a else 1.0
        limits = np.array([min_sep, max_sep] if nodes is None else nodes, float) * unit
        keep = (sep >= limits[0]) & (sep < limits[-1]) & (sep > 0)
        self.i, self.j, sep, phi1, phi2 = (x[keep] for x in (i, j, sep, phi1, phi2))
        i, j, self.sep = self.i, self.j, sep / unit

        def coordinate(theta):
            length = 2 * np.sin(theta / 2) if metric == "chord" and "ra" in a else theta
            return np.log(length) if spacing == "log" else length

        edges = (
            coordinate(limits) if nodes is not None else np.linspace(*coordinate(limits), nbins + 1)
        )
        self.X = design(coordinate(sep), edges, basis)

        def values(table, rows, phi, s):
            if "g1" in table:
                return (np.asarray(table["g1"], float) + 1j * np.asarray(table["g2"], float))[
                    rows
                ] * np.exp(-1j * s * phi)
            return np.asarray(table["k"], float)[rows] if "k" in table else np.ones(len(rows))

        first, second = values(a, i, phi1, spin), values(b, j, phi2, spin2)
        self.w = np.ones(len(i))
        for table, rows in ((a, i), (b, j)):
            if "w" in table:
                self.w = self.w * np.asarray(table["w"], float)[rows]
        self.variance = np.abs(first * second) ** 2 / (2 if "g1" in b else 1)
        if "g1" in a:
            plus, minus = first * second.conj(), first * second
            self.y = {"xi_plus": plus.real, "xi_minus": minus.real, "xi_minus_imag": minus.imag}
            if b is not a:
                self.y["xi_plus_imag"] = plus.imag
        elif "g1" in b:
            product = first * second * (-1 if spin2 == 2 else 1)
            self.y = {"gamma_t": product.real, "gamma_x": product.imag}
        else:
            self.y = {"xi": first * second}

    def normal_matrix(self, weights):
        return self.X.T @ (weights[:, None] * self.X)

    def fit(self, y, scale=1.0):
        w = self.w * scale
        return np.linalg.solve(self.normal_matrix(w), self.X.T @ (w * y))

    def estimate(self):
        return {name: self.fit(y) for name, y in self.y.items()}

    def shot_covariance(self):
        inverse = np.linalg.inv(self.normal_matrix(self.w))
        return inverse @ self.normal_matrix(self.w**2 * self.variance) @ inverse
