"""Figures of a fitted covariance model."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.questions import strongest_asymmetry
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.data.samples import table_of
from bayesgeo.errors import InputError, check_choice, finite_number, probability
from bayesgeo.output.style import BLUE, GREEN, ORANGE, panels, text, with_units


def _default_line(model: Coregionalization) -> tuple[np.ndarray, float]:
    """The direction of the strongest asymmetry, and a lag that takes in every range and delay."""
    typical = model.parameters.median(["chain", "draw"])
    size, lags = strongest_asymmetry(model.parameters, terms_of(model))
    lag = lags[np.unravel_index(size.argmax(), size.shape)] * (size.max() > 1e-9)
    reach = max((x.item() for name, x in typical.items() if str(name).endswith("_range")), default=1.0)
    return (lag if lag.any() else np.eye(len(lag))[0]), max(reach, 2 * float(np.linalg.norm(lag)))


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
        By default, enough to show the longest range and delay.
    """
    model = getattr(fit, "coregionalization", fit)
    if not isinstance(model, Coregionalization):
        raise InputError(f"This plot takes a fit or a coregionalization, not {type(fit).__name__}.")
    variables, tail = model.parameters["variate"].to_numpy().tolist(), (1 - probability("interval", interval)) / 2
    pairs = pairs or [(b, a) for a, b in combinations(variables, 2)] or [(variables[0],) * 2]
    if np.shape(pairs)[1:] != (2,):
        raise InputError(f"pairs={pairs!r} cannot be used. Give a list of pairs of variables.")
    for name in np.ravel(pairs).tolist():
        check_choice("variable", name, variables)
    line, reach = _default_line(model)
    unit = as_numbers(np.atleast_1d(line if direction is None else direction))
    if unit is None or unit.shape != line.shape or not unit.any():
        raise InputError(f"direction={direction!r} cannot be used. Give a vector of {len(line)} numbers, not all zero.")
    unit = unit / np.linalg.norm(unit)
    reach = reach if max_lag is None else abs(finite_number("max_lag", max_lag))
    positive = np.append(1e-9, np.arange(1, 201) / 200) * reach
    lags = np.concatenate([-positive[::-1], [0], positive])
    covariance = thinned(model, 400).covariance(lags[:, None] * unit)

    samples = getattr(fit, "samples", None)
    units = samples and table_of(samples).length_unit
    label = "lag" if len(unit) == 1 else f"lag along [{', '.join(f'{round(x, 2) + 0:g}' for x in unit)}]"
    figure, axes = panels(len(pairs), 3, 3.3, 2.1, sharex=True, sharey="row")
    for (i, j), row in zip(pairs, axes, strict=True):
        whole = covariance.sel(variate=i, variate2=j).to_numpy().reshape(-1, len(lags))
        curves = {
            f"{i} at x + h with {j} at x": (whole, BLUE),
            "even part": ((whole + whole[:, ::-1]) / 2, GREEN),
            "odd part": ((whole - whole[:, ::-1]) / 2, ORANGE),
        }
        for each, (title, (curve, colour)) in zip(row, curves.items(), strict=True):
            low, median, high = np.quantile(curve, [tail, 0.5, 1 - tail], axis=0)
            each.axhline(0, color="black", linewidth=0.6)
            each.axvline(0, color="black", linewidth=0.6)
            each.fill_between(lags[lags != 0], low[lags != 0], high[lags != 0], color=colour, alpha=0.25, linewidth=0)
            each.plot(lags[lags != 0], median[lags != 0], color=colour)
            each.plot(0, median[lags == 0], "o", color=colour, markersize=4)
            each.set_title(text(title), size=10)
        row[0].set_ylabel("covariance")
    for each in axes[-1]:
        each.set_xlabel(with_units(label, units))
    figure.suptitle(f"Posterior median and {100 * interval:g}% band", size=10)
    return figure
