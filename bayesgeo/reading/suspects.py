"""Signs that a file does not mean what its numbers say."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, rows, warn

_ALL_NINES = re.compile(r"-?99+(\.9+)?")
_STATISTIC = re.compile(
    r"((grand |sub-?)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|st(d|andard)?\.? ?dev(iation)?)[.:]?",
    re.IGNORECASE,
)
_MOST_SUMMARY_ROWS = 8


def check(samples: SampleTable, auxiliary: Sequence[str] = ()) -> None:
    """Refuse codes for missing values, and warn of stray sites, rows of totals and columns that mark limits.

    `auxiliary` are the columns that hold errors and the sizes of supports.
    """
    frame = samples.frame
    for index, name in enumerate(samples.variables):
        if name not in samples.classes:
            is_limit = samples.side[:, index] != 0
            _check_codes(name, samples.values[:, index], frame.index[samples.rows[:, index]], is_limit)
    used = frame.iloc[np.unique(samples.rows[samples.rows >= 0])]
    for name in auxiliary:
        values = pd.to_numeric(used[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        _check_codes(name, values, used.index, np.zeros(len(used), bool))
    if not _warn_of_coded_coordinates(samples):
        _warn_of_stray_sites(samples)
    _warn_of_limit_marks(frame)
    _warn_of_summary_rows(used)


def _check_codes(name: str, values: np.ndarray, lines: pd.Index, is_limit: np.ndarray) -> None:
    if np.isnan(values).all():
        return
    # A saturated sensor is rightly written as ">65535".
    of_a_type = set(values[columns.no_data_codes(values) & ~is_limit])
    extremes = {np.nanmin(values), np.nanmax(values), *np.intersect1d(values, columns.MISSING_CODES)}
    for code in sorted(of_a_type | {value for value in extremes if _is_code(value, values)}):
        written = repr(float(code)).removesuffix(".0")
        finding = f"{name} holds {written} ({rows(lines[values == code])}), a usual code for a missing value."
        if code in columns.BYTE_CODES:
            warn(f"{finding} It is read as a value. If it is none, declare it with missing=[{written}].")
        else:
            raise InputError(f"{finding} Declare it with missing=[{written}]; if it is real, use Samples directly.")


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


def _warn_of_coded_coordinates(samples: SampleTable) -> bool:
    """Warn of a code far from the rest of a coordinate, as from a gap in a terrain model. Say if there is one."""
    frame = samples.frame.iloc[samples.rows.max(axis=1)]
    for name, values in zip(samples.coords, columns.coordinates(frame, samples.coords, np.array(True)).T, strict=True):
        is_code = columns.no_data_codes(values) & ~np.isin(values, columns.BYTE_CODES)
        rest = values[~is_code]
        if len(rest) < 4:
            continue
        span = np.ptp(rest)
        stray = is_code & ((values < rest.min() - span) | (values > rest.max() + span))
        if stray.any():
            warn(
                f"Some sites lie very far from the rest in {name} ({rows(frame.index[stray])}), at "
                f"{values[stray][0]:g}, a usual code for a missing value. Correct or remove them."
            )
            return True
    return False


def _warn_of_stray_sites(samples: SampleTable) -> None:
    distance = np.linalg.norm(samples.map_places - np.median(samples.map_places, axis=0), axis=1)
    usual = np.quantile(distance, 0.8, method="lower")
    stray = distance > 100 * usual
    if len(samples) >= 5 and usual > 0 and stray.any():
        lines = rows(samples.frame.index[samples.rows[stray].max(axis=1)])
        warn(
            f"Some sites lie very far from the rest ({lines}). If their coordinates are a slip or a code, remove them."
        )


def _warn_of_summary_rows(frame: pd.DataFrame) -> None:
    """Warn of last rows that are labelled "Total" or "Mean". A word that several rows have is a category."""
    if len(frame) < 4:
        return
    for _, cells in frame.items():
        for line, cell in cells.iloc[-_MOST_SUMMARY_ROWS:].items():
            if isinstance(cell, str) and _STATISTIC.fullmatch(cell) and (cells == cell).sum() == 1:
                warn(f"Row {line} is labelled {cell!r}, and is read as a sample. If it sums up the others, remove it.")
                return


def _warn_of_limit_marks(frame: pd.DataFrame) -> None:
    for name, cells in frame.items():
        if cells.dtype.kind != "O":
            continue
        marks = set(cells.dropna().astype(str)) - {"="}
        if marks and marks <= {"<", ">"}:
            warn(f'The column {name!r} seems to mark detection limits, and is ignored. Write those values as "<0.4".')
