"""The kinds of field, and how their points are held."""

from dataclasses import dataclass

# Columns of the arrays of points. A value is stored times its weight. A contrast keeps its
# randoms' weights in WEIGHT and its data's weights in REAL.
POSITION = slice(0, 3)
WEIGHT, REAL, IMAG = 3, 4, 5
POINT_COLUMNS = 6
# For Delta Sigma, points have more columns. The depth is a redshift as read, and then stays one for
# a lens, or becomes 1 / the comoving distance for a source. The divisor is a row's own 1 + m.
DEPTH, DIVISOR = 6, 7


@dataclass(frozen=True)
class Kind:
    """What the points of a field carry besides their weights."""

    name: str
    roles: tuple[str, ...]  # the columns that give a value
    description: str  # for messages
    has_randoms: bool = False

    @property
    def is_counts(self) -> bool:
        return not self.roles

    @property
    def components(self) -> int:
        return max(len(self.roles), 1)


CONTRAST = Kind("contrast", (), "counts with randoms", has_randoms=True)  # as one set of points
BOX_COUNTS = Kind("box counts", (), "counts", has_randoms=True)  # whose randoms are analytic
COUNTS = Kind("counts", (), "counts (no k, g1 or g2)")
SCALAR = Kind("scalar", ("k",), "a scalar (k)")
SPIN = Kind("spin", ("g1", "g2"), "a spin field (g1, g2)")
# For alignments. The randoms have only weights, and the galaxies only their weighted values.
SHAPES = Kind("shapes", ("g1", "g2"), "shapes with randoms")

# In a cross-correlation, the kind that is listed earlier comes first.
KINDS = {kind.name: kind for kind in (CONTRAST, BOX_COUNTS, COUNTS, SCALAR, SPIN, SHAPES)}


@dataclass(frozen=True)
class Field:
    """One tracer, or one tomographic bin of it."""

    name: str
    kind: Kind
    spin: int = 0

    @property
    def components(self) -> int:
        return self.kind.components

    @property
    def is_counts(self) -> bool:
        return self.kind.is_counts

    @property
    def has_randoms(self) -> bool:
        return self.kind.has_randoms
