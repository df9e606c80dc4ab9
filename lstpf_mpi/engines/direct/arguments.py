"""What the direct kernel is given."""

from ...compiler.record import Integer, Number, Pointer, Record
from ...compiler.simd import F32, F64, I32, I64

BUNCH = 4  # neighbouring leaves, which meet the farthest points together
# The columns of an edge: its square; for the interval above, the line from t to u, and the
# squared `RingLimits`.
SQUARE, SCALE, OFFSET, LEAF_LIMIT, BUNCH_LIMIT, EDGE_COLUMNS = range(6)
NEAREST, FARTHEST, LISTED, PICKED, PLACE, REST, LISTS = range(7)  # each as long as the other sheet


class DirectArguments(Record):
    # The own sheet, as in `Leaves`.
    own_points = Pointer(F32)
    own_order = Pointer(I32)
    leaf_count = Integer()
    floors = Pointer(F32)
    # Twins share their leaves, and each one's rows follow the last's. Other fields count as one.
    twin_count = Integer()
    twin_rows = Integer()
    own_blank = Integer()  # its row
    bunch_columns = Pointer(F32)  # [leaf, twin, column, lane]
    is_self = Integer()  # the other sheet has the very same points, and each pair is met once

    # The other sheet, as in `Strips`.
    points = Pointer(F32)
    blank = Integer()  # where its blank row begins
    order = Pointer(I32)
    places = Pointer(I32)
    starts = Pointer(I32)
    columns = Pointer(F32)
    column_pitch = Integer()
    field_count = Integer()
    strips = Integer()
    bins = Integer()
    left = Number()
    bottom = Number()
    height = Number()
    width = Number()

    edges = Pointer(F32)  # in the chart
    interval_count = Integer()
    lists = Pointer(F32)
    list_length = Integer()
    runs = Pointer(I64)  # of bins of the first field, as the first and the end
    lane_sums = Pointer(F32)  # [set, sum, lane]: for each interval, and then the crossings
    staged = Pointer(F32)
    sums = Pointer(F64)  # [own field, other field, interval, moment]
    passes = Integer()  # of a leaf over a point; counted here
