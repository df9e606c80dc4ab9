"""A pair's coordinate and phases in a flat chart, for the near and direct kernels."""

from ...compiler import vecmath
from ...compiler.simd import Value, polynomial
from . import blocks
from .variant import Column, Columns, Variant


class FlatPairs:
    """A *source* is what a kernel sums over the other points. Own factors wait until the end."""

    def __init__(self, variant: Variant, zoom: Value) -> None:
        """Lengths times ``zoom`` are in units of max_sep."""
        self.variant, self.unit_squared = variant, 1.0 / (zoom * zoom)
        # Where the phases cancel, the value itself is the source, the same for all lanes.
        first, second = variant.pairing.first, variant.pairing.second
        spins = {"minus": second.spin + first.spin, "plus": second.spin - first.spin}
        self.source_of: dict[Column, Column] = {row: row for row in variant.rows}
        self.turns: dict[str, int] = {}
        for name in variant.turned:
            if spins[name] and spins[name] not in self.turns.values():
                self.turns[name] = spins[name]
            for part, row in enumerate((blocks.REAL_ROW, blocks.IMAG_ROW)):
                plane = f"{name if name in self.turns else 'minus'}{part}"
                self.source_of[f"{name}{part}"] = plane if spins[name] else row
        if variant.values_only:
            used = {b for name in variant.pairing.value_channels for _, _, b in variant.terms[name]}
            self.source_of = {c: source for c, source in self.source_of.items() if c in used}

    def t(self, zoomed_square: Value) -> Value:
        """Return the rough t that `tables` describes."""
        variant, r2 = self.variant, zoomed_square
        if variant.geometry.is_curved and variant.metric == "chord":
            r2 = r2 * polynomial(r2 * self.unit_squared, (1.0, -1 / 12, 1 / 360))
        return vecmath.rough_log2(r2) if variant.spacing == "log" else r2.sqrt()

    def turned(self, value: vecmath.Complex, offset: vecmath.Complex, r2: Value) -> Columns:
        """Return the sources that depend on the ``offset`` from the other point to the own."""
        sources: Columns = {}
        for name, spin in self.turns.items():
            phase = vecmath.scaled_phase(abs(spin), offset, r2)
            turn = vecmath.times_conjugate if spin > 0 else vecmath.times
            sources[f"{name}0"], sources[f"{name}1"] = turn(value, phase)
        return sources

    def channels(self, own: Columns, sums: Columns) -> dict[str, Value]:
        """Return the channels that some sums of sources make with the own columns."""
        factors = {
            f"{name}{part}": vecmath.phase_scale(abs(spin))
            for name, spin in self.turns.items()
            for part in (0, 1)
        }
        other = {
            column: sums[source] * factors.get(str(source), 1.0)
            for column, source in self.source_of.items()
            if source in sums
        }
        return self.variant.channels(own, other)
