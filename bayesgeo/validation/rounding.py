"""Draws of each value's leave-one-out terms, without the digits that Monte Carlo error makes meaningless.

They stay float64, but most of their bits are zero. A saved fit therefore compresses, and still comes back exactly.
"""

import numpy as np

_FEWEST_DRAWS = 100
"""Fewer take little room, and say little about their own spread."""

_STEPS = 32
"""At least so many steps lie between a value's quartiles. For normal draws the largest error is 0.02 sd."""

_EXACT_TAIL = 30
"""So many of the lowest densities stay exact. They have the largest weights, and ties can spoil a fit to so few."""

_VALUES_AT_ONCE = 500


def round_log_densities(draws: np.ndarray) -> None:
    """Round (draws, values) in place, each value on a grid that is fine beside the spread of its own draws."""
    for part in _parts(draws):
        exact = draws[:, part]
        rounded = _nearest(exact, _step_within(_quartile_range(exact)))
        end_of_tail = np.partition(exact, _EXACT_TAIL, axis=0)[_EXACT_TAIL]
        draws[:, part] = np.where(exact < end_of_tail, exact, rounded)


def round_replicates(draws: np.ndarray, observed: np.ndarray) -> None:
    """Round (draws, values) in place, in the same way, but so that no draw passes the value that was observed.

    That leaves every probability integral transform as it was. Nor does a draw change its sign, or leave the range
    of the exact draws, so it stays within whatever bounds the variable has.
    """
    for part in _parts(draws):
        exact = draws[:, part]
        step = _step_within(np.minimum(_quartile_range(exact), np.abs(exact)))
        rounded = _nearest(exact, step)

        side = np.sign(exact - observed[part])
        has_crossed = np.sign(rounded - observed[part]) != side
        rounded = np.where(has_crossed, rounded + side * step, rounded)
        rounded = np.where(side == 0, exact, rounded)
        draws[:, part] = rounded.clip(np.fmin.reduce(exact), np.fmax.reduce(exact))


def _parts(draws: np.ndarray) -> list[slice]:
    """Runs of values to round together, which spares memory. There are none if the draws are few."""
    if len(draws) < _FEWEST_DRAWS:
        return []
    return [slice(start, start + _VALUES_AT_ONCE) for start in range(0, draws.shape[1], _VALUES_AT_ONCE)]


def _quartile_range(draws: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(draws, [0.25, 0.75], axis=0)
        return upper - lower


def _step_within(length: np.ndarray) -> np.ndarray:
    """The largest power of two that fits `_STEPS` times into a length. It is zero if the length is of no use."""
    is_usable = np.isfinite(length) & (length > 0)
    _, exponent = np.frexp(length / _STEPS)
    return np.where(is_usable, np.ldexp(0.5, exponent), 0)


def _nearest(numbers: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The nearest multiples of the step. A number with no step, or with too many of them to count, stays as it is."""
    with np.errstate(all="ignore"):
        rounded = np.round(numbers / step) * step
    return np.where(np.isfinite(rounded), rounded, numbers)
