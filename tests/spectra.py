"""A Gaussian power spectrum, and its correlation functions by plain quadrature."""

import functools

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import jv

ARCMIN = np.pi / 10800


def spectrum(ell, width=4.0):
    """That of a field of unit variance, smooth on some arcmin."""
    return 2 * np.pi * (width * ARCMIN) ** 2 * np.exp(-((ell * width * ARCMIN) ** 2) / 2)


@functools.cache
def correlation(order, width=4.0, amplitude=1.0):
    ell = np.linspace(0, 9 / (width * ARCMIN), 1501)
    sep = np.r_[0, np.geomspace(1e-3, 60, 500) * width]
    terms = ell * spectrum(ell, width) * jv(order, np.outer(sep * ARCMIN, ell))
    spline = CubicSpline(sep, amplitude * simpson(terms, x=ell) / (2 * np.pi))
    return lambda theta: spline(np.minimum(theta, sep[-1]))
