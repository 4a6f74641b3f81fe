"""Signs that a file does not mean what its numbers say."""

import re

import numpy as np

from bayesgeo.data import columns
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, rows, warn


def _is_code(value: float, values: np.ndarray) -> bool:
    """Whether a value is a usual code for none, or is all nines and far from the rest."""
    if value in columns.MISSING_CODES or abs(value) >= 1e20:
        return True
    rest = values[np.isfinite(values) & (values != value)]
    if not re.fullmatch(r"-?99+(\.9+)?", f"{value:g}") or len(rest) < 3:
        return False
    return bool(value < 0 <= rest.min() or max(value - rest.max(), rest.min() - value) > 5 * np.ptp(rest))


def check(samples: SampleTable) -> None:
    """Refuse codes for missing values, and warn of stray sites and of a column that marks detection limits."""
    frame = samples.frame
    for index, (name, values) in enumerate(zip(samples.variables, samples.values.T, strict=True)):
        for code in {np.nanmin(values), np.nanmax(values), *np.intersect1d(values, columns.MISSING_CODES)}:
            if _is_code(code, values):
                raise InputError(
                    f"{name} holds {code:.10g} ({rows(frame.index[samples.rows[values == code, index]])}), a usual "
                    f"code for a missing value. Declare it with missing=[{code:.10g}]; if it is real, use Samples "
                    "directly."
                )
    distance = np.linalg.norm(samples.places - np.median(samples.places, axis=0), axis=1)
    if len(samples) >= 5 and (stray := distance > 100 * (np.quantile(distance, 0.8, method="lower") or np.inf)).any():
        lines = rows(frame.index[samples.rows[stray].max(axis=1)])
        warn(
            f"Some sites lie very far from the rest ({lines}). If their coordinates are a slip or a code, remove them."
        )
    for column, cells in frame.items():
        if cells.dtype.kind == "O" and (marks := set(cells.dropna().astype(str)) - {"="}) and marks <= {"<", ">"}:
            warn(f'The column {column!r} seems to mark detection limits, and is ignored. Write those values as "<0.4".')
