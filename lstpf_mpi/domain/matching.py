"""Finding the objects that several fields have in common, by their positions."""

import numpy as np

from ..compiler.jit import compiled
from ..support.arrays import Array


@compiled
def number_objects(positions: Array, along: Array, radius: float) -> Array:
    """Give points within a radius of each other one number. They are sorted ``along`` a line."""
    numbers, first_points = np.empty(len(along), np.int64), np.empty(len(along), np.int64)
    count = 0
    for point in range(len(along)):
        numbers[point] = candidate = count
        while candidate and along[point] - along[first_points[candidate - 1]] <= radius:
            candidate -= 1
            squared = 0.0
            for axis in range(3):
                squared += (positions[point, axis] - positions[first_points[candidate], axis]) ** 2
            if squared <= radius * radius:
                numbers[point] = candidate
                break
        if numbers[point] == count:
            first_points[count] = point
            count += 1
    return numbers


@compiled
def add_products(
    objects: Array, fields: Array, values: Array, products: Array, squares: Array, counts: Array
) -> None:
    """Sum over the objects that fields a and b share. Points are sorted by object.

    ``products[a, b]`` gains the outer product of a's value and b's, and ``squares[a, b]`` that of
    a's value with itself, and ``counts[a, b]`` the object. Its points in one field count as one.
    """
    totals, present = np.zeros((len(products), 2)), np.empty(len(products), np.int64)
    is_present, count = np.zeros(len(products), np.bool_), 0
    for point in range(len(objects)):
        field = fields[point]
        if not is_present[field]:
            is_present[field], present[count] = True, field
            totals[field, 0] = totals[field, 1] = 0.0
            count += 1
        totals[field, 0] += values[point, 0]
        totals[field, 1] += values[point, 1]
        if point + 1 < len(objects) and objects[point + 1] == objects[point]:
            continue
        for first in range(count):
            a = present[first]
            is_present[a] = False
            for second in range(count):
                b = present[second]
                counts[a, b] += 1
                for i in range(2):
                    for j in range(2):
                        products[a, b, i, j] += totals[a, i] * totals[b, j]
                        squares[a, b, i, j] += totals[a, i] * totals[a, j]
        count = 0
