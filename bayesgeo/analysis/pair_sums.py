"""The sweep over all pairs of samples, which adds each to the sums of its class of lags."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bayesgeo.compiled import cached_kernel
from bayesgeo.errors import InputError
from bayesgeo.threads import thread_map

_MAX_NUMBERS = 50_000_000
_PARTS = 8
_MOST_POINTS_IN_ONE_PART = 500


class Sums(IntEnum):
    """What is summed over the pairs of samples. `LagClasses.sums` lists the kinds."""

    OF_VALUES = 0
    OF_INCREMENTS = 1
    PRODUCTS_OF_INCREMENTS = 2
    """Only d_i d_j, and only for j <= i, which is an eighth of the work."""


KINDS = {Sums.OF_VALUES: 7, Sums.OF_INCREMENTS: 4, Sums.PRODUCTS_OF_INCREMENTS: 1}


class Classifier(NamedTuple):
    """How the sweep finds the classes of a lag, in three dimensions.

    Attributes
    ----------
    edges
        A class of distances runs from above one edge up to the next. No pair beyond the last edge counts.
    units
        The unit vectors of the directions, as (directions, 3).
    cosine, bandwidth
        The cosine of the widest angle, and the furthest distance, by which a lag may miss a direction.
    cells
        For each axis, a cell's size and the number of cells on either side of the middle one. Unless this is
        empty, a pair's class is the cell of its lag, in place of a direction and a distance.
    """

    edges: np.ndarray
    units: np.ndarray
    cosine: float
    bandwidth: float
    cells: np.ndarray


@cached_kernel(nogil=True, fastmath={"contract", "reassoc"}, inline="always")
def add_pair(
    values: np.ndarray, measured: np.ndarray, head: int, tail: int, distance: float, sums: Sums, out: np.ndarray
) -> None:
    """Add one pair of samples to the sums of a class. `values` is zero where `measured` is."""
    variables = values.shape[1]
    for i in range(variables):
        if sums == Sums.PRODUCTS_OF_INCREMENTS:
            change = measured[head, i] * measured[tail, i] * (values[head, i] - values[tail, i])
            for j in range(i + 1):
                out[0, i, j] += measured[head, j] * measured[tail, j] * change * (values[head, j] - values[tail, j])
        elif sums == Sums.OF_INCREMENTS and measured[head, i] * measured[tail, i]:
            change = values[head, i] - values[tail, i]
            for j in range(variables):
                at_both_ends = measured[head, j] * measured[tail, j]
                out[0, i, j] += at_both_ends
                out[1, i, j] += at_both_ends * distance
                out[2, i, j] += at_both_ends * change * (values[head, j] - values[tail, j])
                out[3, i, j] += at_both_ends * change * change
        elif sums == Sums.OF_VALUES and measured[head, i]:
            head_value = values[head, i]
            for j in range(variables):
                at_tail = measured[tail, j]
                tail_value = values[tail, j]
                out[0, i, j] += at_tail
                out[1, i, j] += at_tail * distance
                out[2, i, j] += head_value * tail_value
                out[3, i, j] += at_tail * head_value * head_value
                out[4, i, j] += tail_value * tail_value
                out[5, i, j] += at_tail * head_value
                out[6, i, j] += tail_value


@cached_kernel(nogil=True, fastmath={"contract", "reassoc"})
def _sweep(
    points: np.ndarray,
    values: np.ndarray,
    measured: np.ndarray,
    heads: np.ndarray,
    edges: np.ndarray,
    units: np.ndarray,
    cosine: float,
    bandwidth: float,
    cells: np.ndarray,
    sums: Sums,
    out: np.ndarray,
) -> None:
    """Add each of the `heads` with every earlier point. The points are in three dimensions, and in order of x.

    See `Classifier` for the arguments from `edges` to `cells`.
    """
    reach = edges[-1]
    has_sign = sums == Sums.OF_VALUES
    for head in heads:
        for tail in range(head - 1, -1, -1):
            x = points[head, 0] - points[tail, 0]
            y = points[head, 1] - points[tail, 1]
            z = points[head, 2] - points[tail, 2]
            if x > reach:
                break
            squared = x * x + y * y + z * z
            if squared > reach * reach:
                continue
            distance = np.sqrt(squared)

            if len(cells):
                # The cell's flat index, which stays at -1 once the lag is outside along any axis.
                cell = 0
                for axis, lag in enumerate((x, y, z)):
                    steps = round(lag / cells[axis, 0])
                    most = int(cells[axis, 1])
                    cell = -1 if cell < 0 or abs(steps) > most else cell * (2 * most + 1) + steps + most
                if cell >= 0:
                    add_pair(values, measured, head, tail, distance, sums, out[0, cell])
                continue

            lag_class = -1
            for edge in edges:
                lag_class += distance > edge
            if lag_class < 0:
                continue
            for direction in range(len(units)):
                along = x * units[direction, 0] + y * units[direction, 1] + z * units[direction, 2]
                if abs(along) < cosine * distance or squared - along * along > bandwidth * bandwidth:
                    continue
                # A lag that points neither way counts both ways, unless its sign cannot matter.
                if not has_sign or along >= 0:
                    add_pair(values, measured, head, tail, distance, sums, out[direction, lag_class])
                if has_sign and along <= 0:
                    add_pair(values, measured, tail, head, distance, sums, out[direction, lag_class])


def pair_sums(
    places: np.ndarray, table: np.ndarray, classes: tuple[int, int], classifier: Classifier, sums: Sums
) -> np.ndarray:
    """Sums over the pairs in each class, as (kinds, *classes, variables, variables). See `LagClasses.sums`.

    `table` is (samples, variables), with NaN for what is not measured. `classes` counts directions and lags.
    """
    variables = table.shape[1]
    shape = (*classes, KINDS[sums], variables, variables)
    numbers = np.prod(shape)
    if numbers > _MAX_NUMBERS:
        raise InputError(f"{np.prod(classes):,} lag classes are too many for {variables} variables. Use wider ones.")

    order = np.argsort(places[:, 0], kind="stable")
    points = np.pad(places[order], [(0, 0), (0, 3 - places.shape[1])])
    values = np.nan_to_num(table[order])
    measured = np.isfinite(table[order]).astype(float)
    # The number of parts does not depend on the cores, so neither does the rounding of the sums.
    is_worth_parting = len(points) > _MOST_POINTS_IN_ONE_PART and _PARTS * numbers < _MAX_NUMBERS
    parts = _PARTS if is_worth_parting else 1

    def sums_of_part(part: int) -> np.ndarray:
        out = np.zeros(shape)
        heads = np.arange(part, len(points), parts)
        _sweep(points, values, measured, heads, *classifier, sums, out)
        return out

    total = np.sum(thread_map(sums_of_part, range(parts)), axis=0)
    return np.moveaxis(total, 2, 0)
