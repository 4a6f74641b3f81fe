"""Signs that a file does not mean what its numbers say."""

import re

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, rows, warn

_ALL_NINES = re.compile(r"-?99+(\.9+)?")


def check(samples: SampleTable) -> None:
    """Refuse codes for missing values, and warn of stray sites and of a column that marks detection limits."""
    for index, name in enumerate(samples.variables):
        _check_codes(name, samples.values[:, index], samples.frame.index[samples.rows[:, index]])
    _warn_of_stray_sites(samples)
    _warn_of_limit_marks(samples.frame)


def _check_codes(name: str, values: np.ndarray, lines: pd.Index) -> None:
    for code in {np.nanmin(values), np.nanmax(values), *np.intersect1d(values, columns.MISSING_CODES)}:
        if _is_code(code, values):
            raise InputError(
                f"{name} holds {code:.10g} ({rows(lines[values == code])}), a usual code for a missing value. "
                f"Declare it with missing=[{code:.10g}]; if it is real, use Samples directly."
            )


def _is_code(value: float, values: np.ndarray) -> bool:
    """Whether a value is a usual code for none, or is all nines and far from the rest."""
    if value in columns.MISSING_CODES or abs(value) >= 1e20:
        return True
    rest = values[np.isfinite(values) & (values != value)]
    if not _ALL_NINES.fullmatch(f"{value:g}") or len(rest) < 3:
        return False
    is_only_negative = value < 0 <= rest.min()
    gap = max(value - rest.max(), rest.min() - value)
    return bool(is_only_negative or gap > 5 * np.ptp(rest))


def _warn_of_stray_sites(samples: SampleTable) -> None:
    distance = np.linalg.norm(samples.places - np.median(samples.places, axis=0), axis=1)
    usual = np.quantile(distance, 0.8, method="lower")
    stray = distance > 100 * usual
    if len(samples) >= 5 and usual > 0 and stray.any():
        lines = rows(samples.frame.index[samples.rows[stray].max(axis=1)])
        warn(
            f"Some sites lie very far from the rest ({lines}). If their coordinates are a slip or a code, remove them."
        )


def _warn_of_limit_marks(frame: pd.DataFrame) -> None:
    for name, cells in frame.items():
        if cells.dtype.kind != "O":
            continue
        marks = set(cells.dropna().astype(str)) - {"="}
        if marks and marks <= {"<", ">"}:
            warn(f'The column {name!r} seems to mark detection limits, and is ignored. Write those values as "<0.4".')
