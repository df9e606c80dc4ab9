"""The installed FFT libraries on the grids' rows: python benchmarks/transforms.py

Each figure is nanoseconds for a complex number in single precision, on one thread.
"""

import importlib
import time

import numpy as np

from lstpf_mpi.support.arrays import aligned_zeros

SIZES = (256, 320, 384, 512, 640, 768, 1024, 1280, 1536, 2048, 2560, 3072)
# Each takes the module, some rows and room for their spectra, and returns its quickest transform.
LIBRARIES = {
    "scipy.fft": lambda fft, rows, _: lambda: fft.fft(rows, overwrite_x=True),
    "ducc0.fft": lambda fft, rows, _: lambda: fft.c2c(rows, axes=(1,), out=rows),
    "pyfftw": lambda fft, rows, out: fft.FFTW(rows, out, flags=["FFTW_ESTIMATE"]).execute,
    "mkl_fft": lambda fft, rows, _: lambda: fft.fft(rows, out=rows),
}


def nanoseconds(module, prepare, size):
    count = max(32768 // size, 16)
    rows, spectra = aligned_zeros((2, count, size + 8), np.complex64)[..., :size]
    transform, seconds = prepare(module, rows, spectra), []
    for _ in range(30):
        start = time.perf_counter()
        transform()
        seconds.append(time.perf_counter() - start)
    return np.median(seconds) * 1e9 / rows.size


if __name__ == "__main__":
    from threadpoolctl import threadpool_limits

    print(f"{'size':10}", *(f"{size:5}" for size in SIZES))
    for name, prepare in LIBRARIES.items():
        try:
            module = importlib.import_module(name)
        except ImportError:
            continue
        with threadpool_limits(1):
            print(f"{name:10}", *(f"{nanoseconds(module, prepare, n):5.1f}" for n in SIZES))
