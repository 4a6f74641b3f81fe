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
    if array.dtype.kind == "m" or (array.size and all(isinstance(x, timedelta) for x in array.flat)):
        array = (pd.to_timedelta(array.ravel()) / pd.Timedelta(days=1)).to_numpy().reshape(array.shape)
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        return None
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def frozen(array: np.ndarray) -> Any:
    """An array as nested tuples, which can be compared and hashed."""
    return tuple(map(frozen, array)) if array.ndim else array.item()
