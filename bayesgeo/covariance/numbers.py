"""Arrays of numbers, as a user types them."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd


def as_numbers(given: Any) -> np.ndarray | None:
    """An array of finite numbers, real if possible, or None if `given` is not one. Durations count in days."""
    try:
        array = np.asarray(given)
    except ValueError:
        return None
    if not array.size:
        return None
    if array.dtype.kind == "m" or all(isinstance(entry, timedelta) for entry in array.flat):
        days = pd.to_timedelta(array.ravel()) / pd.Timedelta(days=1)
        array = days.to_numpy().reshape(array.shape)
    is_numeric = array.dtype.kind in "iufc"
    if not is_numeric or not np.isfinite(array).all():
        return None
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def frozen(array: np.ndarray) -> Any:
    """An array as nested tuples, which can be compared and hashed."""
    return tuple(map(frozen, array)) if array.ndim else array.item()
