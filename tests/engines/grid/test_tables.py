"""The kernels' tables against a plain Fourier transform."""

import numpy as np
import pytest

from lstpf_mpi.engines.grid.lags import Harmonic
from lstpf_mpi.engines.grid.tables import make_table


@pytest.mark.parametrize("size, lags", [(64, 20), (144, 37), (640, 90)])
@pytest.mark.parametrize("harmonic", [Harmonic(n, sine) for n in (3, 4) for sine in (False, True)])
def test_a_table_is_the_transform_of_the_whole_kernel(size, lags, harmonic):
    kernels = np.random.default_rng(size).normal(size=(3, lags, lags)).astype(np.float32)
    offsets, whole = np.arange(1 - lags, lags), np.zeros((3, size, size))
    in_x, in_y = (np.sign(offsets) ** (parity < 0) for parity in harmonic.parities)
    mirrored = kernels[:, abs(offsets)][:, :, abs(offsets)] * np.outer(in_x, in_y)
    whole[:, offsets[:, None], offsets] = mirrored
    columns = size // 2 + 1
    spectra = np.fft.fft2(whole)[:, :columns, :columns] / size**2
    images = np.r_[0.5, np.ones(columns - 2), 0.5]
    expected = 2 * np.outer(images, images) * (spectra.imag if harmonic.order % 2 else spectra.real)

    table = make_table(kernels, harmonic, size)
    found = table.transpose(2, 0, 1, 3).reshape(3, columns + 1, -1)
    assert np.abs(found[:, :columns, :columns] - expected).max() < 2e-6 * np.abs(expected).max()
    assert not found[:, columns:].any() and not found[:, :, columns:].any()
