"""Sums over the pairs of samples in classes of distance, direction and time lag."""

import numpy as np

from bayesgeo.analysis.pair_sums import KINDS, Classifier, Sums, add_pair
from bayesgeo.compiled import cached_kernel


@cached_kernel(nogil=True, fastmath={"contract", "reassoc"})
def _sweep(
    points: np.ndarray,
    times: np.ndarray,
    values: np.ndarray,
    measured: np.ndarray,
    edges: np.ndarray,
    units: np.ndarray,
    cosine: float,
    bandwidth: float,
    time_lags: np.ndarray,
    tolerance: float,
    sums: Sums,
    out: np.ndarray,
) -> None:
    """Add each sample with every earlier one, and with itself for sums of values. They are in order of time."""
    longest = np.abs(time_lags).max() + tolerance
    has_sign = sums == Sums.OF_VALUES
    for later in range(len(points)):
        for earlier in range(later if has_sign else later - 1, -1, -1):
            elapsed = times[later] - times[earlier]
            if elapsed > longest:
                break
            x = points[later, 0] - points[earlier, 0]
            y = points[later, 1] - points[earlier, 1]
            z = points[later, 2] - points[earlier, 2]
            squared = x * x + y * y + z * z
            distance = np.sqrt(squared)
            if distance > edges[-1] or distance <= edges[0]:
                continue
            lag_class = np.searchsorted(edges, distance) - 1

            for direction in range(len(units)):
                along = x * units[direction, 0] + y * units[direction, 1] + z * units[direction, 2]
                if abs(along) < cosine * distance or squared - along * along > bandwidth * bandwidth:
                    continue
                for number in range(len(time_lags)):
                    own = out[direction, number, lag_class]
                    fits_forward = along >= 0 and abs(elapsed - time_lags[number]) <= tolerance
                    fits_backward = along <= 0 and abs(elapsed + time_lags[number]) <= tolerance
                    if fits_forward:
                        add_pair(values, measured, later, earlier, distance, sums, own)
                    # A pair that fits both ways counts both ways, unless its sign cannot matter.
                    if fits_backward and later != earlier and (has_sign or not fits_forward):
                        add_pair(values, measured, earlier, later, distance, sums, own)


def timed_pair_sums(
    places: np.ndarray, table: np.ndarray, classifier: Classifier, time_lags: np.ndarray, tolerance: float, sums: Sums
) -> np.ndarray:
    """Like `pair_sums`, for places that end with time. Each direction has every time lag in turn.

    A pair counts at a time lag that it misses by no more than the `tolerance`.
    """
    edges, units, cosine, bandwidth, _ = classifier
    order = np.argsort(places[:, -1], kind="stable")
    points = np.pad(places[order, :-1], [(0, 0), (0, 4 - places.shape[1])])
    values = np.nan_to_num(table[order])
    measured = np.isfinite(table[order]).astype(float)
    variables = table.shape[1]
    out = np.zeros((len(units), len(time_lags), len(edges) - 1, KINDS[sums], variables, variables))
    times = places[order, -1]
    _sweep(points, times, values, measured, edges, units, cosine, bandwidth, time_lags, tolerance, sums, out)
    return np.moveaxis(out.reshape(-1, *out.shape[2:]), 2, 0)
