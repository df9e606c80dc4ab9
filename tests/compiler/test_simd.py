"""The shuffles that differ from one CPU to another, against numpy."""

import numpy as np
import pytest

from lstpf_mpi.compiler import simd
from lstpf_mpi.compiler.emitted import compile_emitted
from lstpf_mpi.compiler.simd import F32, F64, I32, I64, interleaved
from lstpf_mpi.compiler.sources import source_checksum

ELEMENTS = {np.float32: F32, np.float64: F64, np.int32: I32, np.int64: I64}


def compile_on_arrays(name, emit, *kinds):
    """Return a function of arrays, whose code ``emit`` writes from their memory."""

    def emit_all(code, words):
        emit(*(code.memory(words[n], ELEMENTS[kind]) for n, kind in enumerate(kinds)))

    # The cache follows only relative imports, so the name must change with the code under test.
    kernel = compile_emitted(emit_all, f"{name} {source_checksum(simd.__file__)}")

    def call(*arrays):
        addresses = np.array([array.ctypes.data for array in arrays])
        kernel.ctypes(addresses.ctypes.data)

    return call


@pytest.mark.parametrize(
    "kind, lanes", [(np.float32, 16), (np.int32, 8), (np.float64, 8), (np.int64, 8)]
)
def test_pack_keeps_the_order_and_stays_in_its_room(kind, lanes):
    def emit(values, picks, target):
        target.pack(values.vector(0, lanes), picks.vector(0, lanes) > 0)

    pack = compile_on_arrays(f"pack {kind} {lanes}", emit, kind, np.int32, kind)
    random = np.random.default_rng(0)
    for choice in [*range(256), 2**lanes - 1, *random.integers(0, 2**lanes, 200)]:
        picks = (choice >> np.arange(lanes) & 1).astype(np.int32)
        values, target = random.uniform(1, 1e9, lanes).astype(kind), np.zeros(2 * lanes, kind)
        pack(values, picks, target)
        assert np.array_equal(target[: picks.sum()], values[picks > 0])
        assert not target[lanes:].any()


@pytest.mark.parametrize("width", [1, 2, 4, 8])
def test_interleaving_transposes(width):
    def emit(columns, rows):
        vectors = [columns.vector(16 * n, 16) for n in range(width)]
        for lane, row in enumerate(interleaved(vectors)):
            rows[lane * width] = row

    columns = np.random.default_rng(width).random((width, 16), np.float32)
    rows = np.zeros((16, width), np.float32)
    compile_on_arrays(f"interleave {width}", emit, np.float32, np.float32)(columns, rows)
    assert np.array_equal(rows, columns.T)
