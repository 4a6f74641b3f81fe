"""Figures of a fitted covariance model."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesgeo.analysis import entries
from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.draws import variables_of
from bayesgeo.analysis.matrices import correlation_of
from bayesgeo.analysis.metrics import typical_metric, typical_range
from bayesgeo.analysis.questions import strongest_asymmetry
from bayesgeo.analysis.seriation import are_many, strongest_pairs
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.terms import draws_of
from bayesgeo.data.samples import table_of
from bayesgeo.errors import InputError, finite_number, probability
from bayesgeo.output.curve_panels import checked_pairs
from bayesgeo.output.style import BLUE, GREEN, ORANGE, band_title, panels, text, with_units

_MOST_DRAWS = 400
_PAIRS_OF_MANY = 6
_NO_ASYMMETRY = 1e-9


def cross_covariances(
    fit: Any,
    pairs: Sequence[tuple[str, str]] | None = None,
    *,
    direction: ArrayLike | None = None,
    max_lag: float | None = None,
    interval: float = 0.9,
) -> Figure:
    """Draw C_ij(h) = Cov(Z_i(x + h), Z_j(x)) over signed lags, and its even and odd parts.

    Each has its posterior median and a credible band. A peak at a positive lag means that i follows j.
    The dot at zero includes the nugget.

    Parameters
    ----------
    fit
        A fit, or its `coregionalization`.
    pairs
        The (i, j) to draw, one to a row. By default, each variable with each earlier one. Of more than 8 variables,
        the six most asymmetric pairs or, under a symmetric model, the six that correlate most.
    direction
        A vector along which to go. By default, that of the strongest asymmetry, or else the first axis.
    max_lag
        By default, enough to show the longest range in that direction, and the delay.
    interval
        The probability within the bands.

    Returns
    -------
    matplotlib.figure.Figure
        With a row for each pair, and columns for the whole, its even part and its odd part, on the transformed scale.
    """
    model = getattr(fit, "coregionalization", fit)
    if not isinstance(model, Coregionalization):
        raise InputError(f"This plot takes a fit or a coregionalization, not {type(fit).__name__}.")
    interval = probability("interval", interval)
    variables = variables_of(model.parameters)
    checked = checked_pairs(pairs, variables) if pairs else None
    asymmetry, asymmetric_lag = _asymmetry(model)
    pairs = checked or _default_pairs(model, asymmetry)
    unit_vector = _unit_vector(direction, asymmetric_lag)
    if max_lag is None:
        reach = max(_longest_range(model, unit_vector), 2 * float(np.linalg.norm(asymmetric_lag)))
    else:
        reach = abs(finite_number("max_lag", max_lag))

    # The lags next to zero show the covariance without the nugget.
    positive = np.append(1e-9, np.arange(1, 201) / 200) * reach
    lags = np.concatenate([-positive[::-1], [0], positive])
    vectors = lags[:, None] * unit_vector
    positions = np.array([[variables.index(name) for name in pair] for pair in pairs])
    draws = draws_of(thinned(model, _MOST_DRAWS).parameters)
    by_draw = [entries.covariances(terms_of(model), draw, vectors, positions).sum(axis=0) for draw in draws]

    figure, grid = panels(len(pairs), 3, 3.3, 2.1, sharex=True, sharey="row")
    for (head, tail), whole, (left, middle, right) in zip(pairs, np.stack(by_draw, axis=1), grid, strict=True):
        mirrored = whole[:, ::-1]
        _draw_curve(left, lags, whole, interval, BLUE, f"{head} at x + h with {tail} at x")
        _draw_curve(middle, lags, (whole + mirrored) / 2, interval, GREEN, "even part")
        _draw_curve(right, lags, (whole - mirrored) / 2, interval, ORANGE, "odd part")
        left.set_ylabel("covariance")
    for axes in grid[-1]:
        axes.set_xlabel(_lag_label(unit_vector, fit))
    figure.suptitle(band_title(interval), size=10)
    return figure


def _default_pairs(model: Coregionalization, asymmetry: np.ndarray) -> list[tuple[str, str]]:
    variables = variables_of(model.parameters)
    if len(variables) == 1:
        return [(variables[0], variables[0])]
    if not are_many(len(variables)):
        return [(later, earlier) for earlier, later in combinations(variables, 2)]
    if asymmetry.max() > _NO_ASYMMETRY:
        return [(variables[i], variables[j]) for i, j in strongest_pairs(asymmetry, _PAIRS_OF_MANY)]
    return most_correlated_pairs(model, _PAIRS_OF_MANY)


def most_correlated_pairs(model: Coregionalization, most: int) -> list[tuple[str, str]]:
    """The pairs of variables whose mean sills, all added up, have the strongest correlations."""
    variables = variables_of(model.parameters)
    sills = [model.parameters[f"{name}_sill"].to_numpy().mean(axis=(0, 1)) for name in terms_of(model).family.names]
    return [(variables[i], variables[j]) for i, j in strongest_pairs(correlation_of(np.sum(sills, axis=0)), most)]


def _asymmetry(model: Coregionalization) -> tuple[np.ndarray, np.ndarray]:
    """The largest odd part of each pair of variables, and the lag of the largest of all. That is zero if none is."""
    sizes, lags = strongest_asymmetry(model.parameters, terms_of(model))
    lag = lags[np.unravel_index(sizes.argmax(), sizes.shape)]
    return sizes, lag if sizes.max() > _NO_ASYMMETRY else np.zeros_like(lag)


def _unit_vector(direction: ArrayLike | None, asymmetric_lag: np.ndarray) -> np.ndarray:
    """The direction that the user gave, or else that of the asymmetry, or else the first axis."""
    ndim = len(asymmetric_lag)
    if direction is None:
        direction = asymmetric_lag if asymmetric_lag.any() else np.eye(ndim)[0]
    vector = as_numbers(np.atleast_1d(direction))
    if vector is None or vector.shape != (ndim,) or not vector.any():
        raise InputError(f"direction={direction!r} cannot be used. Give a vector of {ndim} numbers, not all zero.")
    return vector / np.linalg.norm(vector)


def _longest_range(model: Coregionalization, unit_vector: np.ndarray) -> float:
    """The longest of the structures' ranges in one direction."""
    ranges = []
    for structure in terms_of(model).family.ranged:
        metric = typical_metric(terms_of(model).family, structure, model.parameters, len(unit_vector))
        if unit_vector[:-1].any() or structure not in terms_of(model).family.lasting:
            ranges.append(typical_range(structure, model.parameters) / float(np.linalg.norm(metric @ unit_vector)))
    return max(ranges, default=1.0)


def _draw_curve(axes: Axes, lags: np.ndarray, draws: np.ndarray, interval: float, colour: str, title: str) -> None:
    """Draw the median and band of (draws, lags). Lag zero is a dot apart from the curve."""
    tail = (1 - interval) / 2
    low, median, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
    apart = lags != 0
    axes.axhline(0, color="black", linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.fill_between(lags[apart], low[apart], high[apart], color=colour, alpha=0.25, linewidth=0)
    axes.plot(lags[apart], median[apart], color=colour)
    axes.plot(0, median[~apart], "o", color=colour, markersize=4)
    axes.set_title(text(title), size=10)


def _lag_label(unit_vector: np.ndarray, fit: Any) -> str:
    """The label of the x axis. Only a fit knows the unit of length."""
    units = table_of(fit.samples).length_unit if hasattr(fit, "samples") else None
    if hasattr(fit, "samples") and fit.samples.time and unit_vector[-1]:
        is_in_time = not unit_vector[:-1].any()
        if is_in_time:
            return with_units("time lag", table_of(fit.samples).time_unit)
        units = None
    if len(unit_vector) == 1:
        return with_units("lag", units)
    # Adding zero turns -0 into 0.
    entries = ", ".join(f"{round(entry, 2) + 0:g}" for entry in unit_vector)
    return with_units(f"lag along [{entries}]", units)
