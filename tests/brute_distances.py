"""Slow twins of the estimators with distances, which share no code with the package."""

import numpy as np
from astropy import constants, units
from brute import design, pair_geometry
from numpy.polynomial.legendre import leggauss, legvander


def cartesian(table):
    if "x" in table:
        return np.column_stack([table.get(axis, 0 * table["x"]) for axis in "xyz"])
    ra, dec = np.radians(table["ra"]), np.radians(table["dec"])
    return (table["r"] * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]).T


class Pairs:
    """All pairs in range of one table or two, with rp or s, and pi or mu."""

    def __init__(self, a, b, options):
        self.options, self.pi_max = options, options.get("pi_max")
        self.edges = np.asarray(options["nodes"], float)
        self.is_auto, b = b is None, a if b is None else b
        here, there = cartesian(a), cartesian(b)
        i, j = (
            np.triu_indices(len(here), 1)
            if self.is_auto
            else np.indices((len(here), len(there))).reshape(2, -1)
        )
        d, sight = there[j] - here[i], np.array([0, 0, 1.0])
        if "period" in options:
            period = np.resize(options["period"], 3)
            d -= period * np.round(d / period)
        if "ra" in a:
            sight = (here[i] + there[j]) / np.linalg.norm(here[i] + there[j], axis=1)[:, None]
        pi, s = np.abs((d * sight).sum(axis=1)), np.linalg.norm(d, axis=1)
        sep = np.linalg.norm(np.cross(d, sight), axis=1) if self.pi_max else s
        kept = (sep >= self.edges[0]) & (sep < self.edges[-1]) & (sep > 1e-9)
        kept &= pi < (self.pi_max or np.inf)
        self.i, self.j, self.sep, pi, s, d = (x[kept] for x in (i, j, sep, pi, s, d))
        self.height = pi if self.pi_max else pi / s
        self.w = a["w"][self.i] * b["w"][self.j]
        angles = (
            pair_geometry(a, b, self.i, self.j)[1:] if "ra" in a else [np.arctan2(*d.T[1::-1])] * 2
        )
        self.values = [
            (table["g1"] + 1j * table["g2"])[rows] * np.exp(-2j * angle)
            if "g1" in table
            else table.get("k", np.ones(len(table["w"])))[rows]
            for table, rows, angle in zip((a, b), (self.i, self.j), angles, strict=True)
        ]
        self.norm = a["w"].sum() * b["w"].sum() / (1 + self.is_auto)
        self.X = matrix(self.sep, self.height, options)

    def a(self, weights=1.0):
        return self.X.T @ ((self.w * weights)[:, None] * self.X)

    def b(self, y=1.0):
        return self.X.T @ (self.w * y)

    def counts(self, slabs):
        heights = np.linspace(0, self.pi_max or 1 + 1e-12, slabs + 1)
        return np.histogram2d(self.height, self.sep, [heights, self.edges])[0].ravel()


def matrix(sep, height, options):
    """Return the design matrix, whose columns run over the nodes within each slab or multipole."""
    t = np.log if options.get("spacing", "log") == "log" else np.asarray
    x, across = design(t(sep), t(options["nodes"]), options["basis"]), np.ones((len(sep), 1))
    if "pi_max" in options:
        slabs = options["pi_bins"]
        across = np.eye(slabs)[(height / options["pi_max"] * slabs).astype(int)]
    elif "multipoles" in options:
        across = legvander(height, 8)[:, options["multipoles"]]
    return (across[:, :, None] * x[:, None]).reshape(len(sep), -1)


def reported(parameters, options):
    if "pi_max" not in options:
        return parameters
    slabs = options["pi_bins"]
    return 2 * options["pi_max"] / slabs * parameters.reshape(slabs, -1).sum(axis=0)


def uniform_pairs(options, dimensions):
    """Return A and b of uniform pairs in a box, for a total weight of 1."""
    (x, w), edges, pi_max = leggauss(40), np.asarray(options["nodes"], float), options.get("pi_max")
    sep = (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel()
    volume = (np.diff(edges)[:, None] * w / 2).ravel() * 2 * np.pi * sep
    volume *= 2 * pi_max if pi_max else 2 * sep if dimensions == 3 else 1
    slabs = options.get("pi_bins", 1)
    height = (np.arange(slabs)[:, None] + (x + 1) / 2).ravel() / slabs * (pi_max or 1)
    weights = np.outer(volume, np.tile(w / 2, slabs) / slabs).ravel()
    weights /= np.resize(options["period"], dimensions).prod()
    design_matrix = matrix(np.repeat(sep, len(height)), np.tile(height, len(sep)), options)
    return design_matrix.T @ (weights[:, None] * design_matrix), design_matrix.T @ weights


def clustering_in_box(a, b, options):
    pairs, (uniform, right) = Pairs(a, b, options), uniform_pairs(options, 2 + ("z" in a))
    norm = pairs.norm - (a["w"] @ a["w"] / 2 if b is None else 0)
    return reported(np.linalg.solve(uniform, pairs.b() / norm - right), options)


def landy_szalay(data, randoms, options):
    dd, dr, rr = (Pairs(*x, options) for x in ((data, None), (data, randoms), (randoms, None)))
    b = dd.b() / dd.norm - 2 * dr.b() / dr.norm + rr.b() / rr.norm
    return reported(np.linalg.solve(rr.a() / rr.norm, b), options)


class LensPairs:
    """Pairs of lenses and sources, with weights w / Sigma_crit**2 and values Sigma_crit gamma."""

    def __init__(self, lenses, sources, cosmology, options, nz=None):
        def distance(z):
            return cosmology.comoving_distance(z).to_value("Mpc") * cosmology.h

        i, j = np.indices((len(lenses["ra"]), len(sources["ra"]))).reshape(2, -1)
        angle, _, direction = pair_geometry(lenses, sources, i, j)
        z, near = lenses["redshift"][i], distance(lenses["redshift"])[i]
        if nz is None:
            efficiency = 1 - near / distance(sources["redshift"])[j]
            efficiency *= sources["redshift"][j] > z + options.get("redshift_margin", 0)
        else:
            each = (1 - distance(lenses["redshift"])[:, None] / distance(nz[0])).clip(0)
            efficiency = np.average(each, axis=1, weights=nz[1])[i]
        constant = (constants.c**2 / (4 * np.pi * constants.G) / units.Mpc).to_value("Msun/pc2")
        is_physical = options.get("physical", False)
        inverse = efficiency * near / (1 + z) / constant * (1 if is_physical else (1 + z) ** 2)
        radius, edges = angle * near / (1 + z * is_physical), options["nodes"]
        kept = (radius >= edges[0]) & (radius < edges[-1]) & (inverse > 0)
        self.i, self.j, radius, inverse = (x[kept] for x in (i, j, radius, inverse))
        self.w = lenses["w"][self.i] * sources["w"][self.j] * inverse**2
        shear = (sources["g1"] + 1j * sources["g2"])[self.j] * np.exp(-2j * direction[kept])
        self.y, self.X = -shear / inverse, matrix(radius, None, options)
        self.radius = radius

    a, b = Pairs.a, Pairs.b
