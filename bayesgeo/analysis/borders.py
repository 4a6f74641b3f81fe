"""Border effects: how classes follow each other, and how a variable changes near the edge of a class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.analysis.matrices import quotient
from bayesgeo.data.indicators import Indicators, classified
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice


def _means_within(classes: LagClasses, places: np.ndarray, sets: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """E[1_A(x) 1_A(x + h) Z(x + h)] / E[1_A(x) 1_A(x + h)], as (directions, lags, sets, columns)."""
    by_set = []
    for indicator in sets.T:
        inside = np.where(indicator[:, None] == 1, np.column_stack([indicator, columns]), np.nan)
        pairs, *_, heads, _ = classes.sums(places, inside, increments=False)
        by_set.append(quotient(heads, pairs)[..., 1:, 0])
    return np.stack(by_set, axis=-2)


def border_effects(
    samples: Samples,
    variable: str,
    cutoffs: Sequence[float] | None = None,
    *,
    edges: Any = None,
    azimuth: Any = None,
    tolerance: float | None = None,
    dip: Any = None,
    bandwidth: float | None = None,
) -> xr.Dataset:
    """Compute ratios of indicator variograms, which are flat if there is no border effect (Rivoirard 2003, 8.2 to 8.4).

    Parameters
    ----------
    samples
        The data.
    variable
        The name of a variable that has classes, or that is cut into them at `cutoffs`.
    cutoffs
        Rising limits, in that variable's units. Leave them out if it has classes already.
    edges
        The limits of the lag classes, as rising distances, or the number of classes. See `bayesgeo.variogram`.
    azimuth
        One or more directions, in degrees clockwise from +y. By default, all directions are pooled.
    tolerance
        How many degrees a lag may stray on either side of the direction: 22.5 by default.
    dip
        The direction's angle above the horizontal, in degrees.
    bandwidth
        The greatest distance by which a lag may stray from the direction.

    Returns
    -------
    xarray.Dataset
        `transition` (lag, category, category2): the chance of being in the second class, on leaving the first.
        `nested`, on the same: the chance of the second class or a later one, on passing from below the first to it
        or beyond. `contrast` (lag, category, variate): how much each numeric variable rises on entering the class.
        Two more are ratios of non-centred covariances, over the pairs that lie wholly within a set. `nested_within`:
        the chance of the second class or a later one, where both ends are in the first or beyond. `mean_within`: each
        numeric variable's mean, where both ends are in the class.
    """
    if not isinstance(samples, Samples):
        raise InputError(f"border_effects needs Samples, not {type(samples).__name__}.")
    check_choice("variable", variable, samples.variables)
    table = table_of(samples)
    labels, class_of_sample = classified(table, samples.variables.index(variable), Indicators(cutoffs).cutoffs)
    classes = LagClasses.of(table, edges, azimuth, tolerance, dip, bandwidth)

    # The columns are the indicators of being in each class, those of being in it or a later one, and the numbers.
    size = len(labels)
    in_class = slice(size)
    in_or_beyond = slice(size, 2 * size)
    numeric = slice(2 * size, None)
    codes = np.hstack([np.eye(size), np.tri(size)])
    indicators = np.where(class_of_sample[:, None] >= 0, codes[class_of_sample], np.nan)
    is_numeric = [name not in samples.classes for name in samples.variables]
    uncensored = np.where(table.side == 0, table.values, np.nan)[:, is_numeric]
    columns = np.hstack([indicators, uncensored])

    pairs, distances, products, squares = classes.sums(table.places, columns, increments=True)
    cross_over_direct = quotient(products, squares)
    # Taking from zero, unlike negating, leaves no chance of -0.
    transition = np.where(np.eye(size), np.nan, 0 - cross_over_direct[..., in_class, in_class])
    nested = np.where(np.tri(size), np.nan, cross_over_direct[..., in_or_beyond, in_or_beyond])
    contrast = cross_over_direct[..., in_class, numeric]
    nested_within = np.where(
        np.tri(size),
        np.nan,
        _means_within(classes, table.places, indicators[:, in_or_beyond], indicators[:, in_or_beyond]),
    )
    mean_within = _means_within(classes, table.places, indicators[:, in_class], uncensored)
    by_lag = {"distance": quotient(distances, pairs)[..., 0, 0], "pairs": pairs[..., 0, 0].astype(int)}

    between_classes = {"category": list(labels), "category2": list(labels)}
    class_and_variable = {"category": list(labels), "variate": np.array(samples.variables)[is_numeric]}
    result = classes.label(
        {"transition": transition, "nested": nested, "nested_within": nested_within}, between_classes
    )
    result.update(classes.label({"contrast": contrast, "mean_within": mean_within}, class_and_variable))
    result.update(classes.label(by_lag, {}))
    result["lag"].attrs["units"] = table.length_unit
    return result
