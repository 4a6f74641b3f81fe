"""Figures of a fitted covariance model."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.draws import variables_of
from bayesgeo.analysis.metrics import typical_metric, typical_range
from bayesgeo.analysis.questions import strongest_asymmetry
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.samples import table_of
from bayesgeo.errors import InputError, check_choice, finite_number, probability
from bayesgeo.output.style import BLUE, GREEN, ORANGE, band_title, panels, text, with_units

_MOST_DRAWS = 400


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
        The (i, j) to draw, one to a row. By default, each variable with each earlier one.
    direction
        A vector along which to go. By default, that of the strongest asymmetry, or else the first axis.
    max_lag
        By default, enough to show the longest range in that direction, and the delay.
    """
    model = getattr(fit, "coregionalization", fit)
    if not isinstance(model, Coregionalization):
        raise InputError(f"This plot takes a fit or a coregionalization, not {type(fit).__name__}.")
    interval = probability("interval", interval)
    pairs = _pairs_to_draw(pairs, variables_of(model.parameters))
    asymmetric_lag = _most_asymmetric_lag(model)
    unit_vector = _unit_vector(direction, asymmetric_lag)
    if max_lag is None:
        reach = max(_longest_range(model, unit_vector), 2 * float(np.linalg.norm(asymmetric_lag)))
    else:
        reach = abs(finite_number("max_lag", max_lag))

    # The lags next to zero show the covariance without the nugget.
    positive = np.append(1e-9, np.arange(1, 201) / 200) * reach
    lags = np.concatenate([-positive[::-1], [0], positive])
    covariance = thinned(model, _MOST_DRAWS).covariance(lags[:, None] * unit_vector)

    figure, grid = panels(len(pairs), 3, 3.3, 2.1, sharex=True, sharey="row")
    for (head, tail), (left, middle, right) in zip(pairs, grid, strict=True):
        whole = covariance.sel(variate=head, variate2=tail).to_numpy().reshape(-1, len(lags))
        mirrored = whole[:, ::-1]
        _draw_curve(left, lags, whole, interval, BLUE, f"{head} at x + h with {tail} at x")
        _draw_curve(middle, lags, (whole + mirrored) / 2, interval, GREEN, "even part")
        _draw_curve(right, lags, (whole - mirrored) / 2, interval, ORANGE, "odd part")
        left.set_ylabel("covariance")
    for axes in grid[-1]:
        axes.set_xlabel(_lag_label(unit_vector, fit))
    figure.suptitle(band_title(interval), size=10)
    return figure


def _pairs_to_draw(given: Sequence[tuple[str, str]] | None, variables: list[str]) -> Sequence[tuple[str, str]]:
    if not given:
        if len(variables) == 1:
            return [(variables[0], variables[0])]
        return [(later, earlier) for earlier, later in combinations(variables, 2)]
    if np.shape(given)[1:] != (2,):
        raise InputError(f"pairs={given!r} cannot be used. Give a list of pairs of variables.")
    for name in np.ravel(given).tolist():
        check_choice("variable", name, variables)
    return given


def _most_asymmetric_lag(model: Coregionalization) -> np.ndarray:
    """The lag of the largest odd part of any pair of variables. It is zero for a symmetric model."""
    sizes, lags = strongest_asymmetry(model.parameters, terms_of(model))
    lag = lags[np.unravel_index(sizes.argmax(), sizes.shape)]
    return lag if sizes.max() > 1e-9 else np.zeros_like(lag)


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
        metric = typical_metric(structure, model.parameters, len(unit_vector))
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
    if len(unit_vector) == 1:
        return with_units("lag", units)
    # Adding zero turns -0 into 0.
    entries = ", ".join(f"{round(entry, 2) + 0:g}" for entry in unit_vector)
    return with_units(f"lag along [{entries}]", units)
