"""The columns on which a drift depends: numbers, dates and categories, read as features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, rows


class Covariate(NamedTuple):
    """A drift column and its first feature. A category has `levels`, and a number a centre and a scale."""

    name: str
    start: int
    levels: Sequence[str] = ()
    centre: float = 0.0
    scale: float = 1.0
    dated: bool = False
    is_coordinate: bool = False

    @property
    def stop(self) -> int:
        return self.start + max(len(self.levels), 1)

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, start: int, declared: bool) -> "Covariate":
        """Describe a column of the samples. It is a category if it was `declared` one, or holds text."""
        series = columns.column(frame, name)
        if declared or _holds_categories(series):
            return cls(name, start, _levels(series))
        values = _quantity(frame, name)
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        scale = values.std() if np.ptp(values) else 1.0
        return cls(name, start, (), values.mean(), scale, _holds_dates(frame, name))

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The features of each row. They are NaN if its cell is empty, and all zero for a new level."""
        if self.levels:
            codes = columns.categories(frame, self.name, self.levels)[:, None]
            return np.where(codes == -1, np.nan, codes == np.arange(len(self.levels)))
        if _holds_dates(frame, self.name) != self.dated:
            raise InputError(f"{self.name} holds dates in only one of the samples and the targets. Convert the other.")
        values = _quantity(frame, self.name)
        if not self.is_coordinate:
            _refuse_codes(frame, self.name, values, np.isin(values, columns.MISSING_CODES))
        return (values[:, None] - self.centre) / self.scale

    def read_complete(self, frame: pd.DataFrame, where: str) -> np.ndarray:
        """The features of rows that must all have a value. `where` says which rows they are."""
        features = self.read(frame)
        empty = np.isnan(features[:, 0])
        if empty.any():
            raise InputError(
                f"The covariate {self.name} is missing at {empty.sum():,} of the {where} "
                f"({rows(frame.index[empty])}). Fill it in, leave those out, or remove it from the drift."
            )
        return features

    def check_targets(self, frame: pd.DataFrame) -> None:
        """Refuse a raster's code for no data. It is judged beside the samples' values too, since targets may be few."""
        if self.levels or self.dated or self.is_coordinate:
            return
        values = _quantity(frame, self.name)
        like_samples = np.rint(self.centre + self.scale * np.array([-3, 0, 3]))
        is_code = columns.no_data_codes(np.concatenate([values, like_samples]))[: len(values)]
        _refuse_codes(frame, self.name, values, is_code)


def check_samples(frame: pd.DataFrame, name: str, declared: bool) -> None:
    """Refuse a raster's code for no data in the samples' numbers, before it can enter a centre or a scale."""
    if declared or _holds_categories(columns.column(frame, name)) or _holds_dates(frame, name):
        return
    values = columns.numbers(frame, name)
    _refuse_codes(frame, name, values, columns.no_data_codes(values))


def _refuse_codes(frame: pd.DataFrame, name: str, values: np.ndarray, is_code: np.ndarray) -> None:
    if is_code.any():
        raise InputError(
            f"The covariate {name} holds {values[is_code][0]:g} ({rows(frame.index[is_code])}), a usual "
            "code for a missing value. Make it NaN; if it is real, change the covariate's units."
        )


def _levels(series: pd.Series) -> list[str]:
    """A Categorical's own order, numbers by size, and anything else by its text."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        ordered = list(series.cat.categories)
    else:
        ordered = sorted(series.dropna().unique(), key=None if series.dtype.kind in "biuf" else str)
    labels = dict.fromkeys(map(columns.label, ordered))
    return [label for label in labels if label is not None] or ["none"]


def _holds_categories(series: pd.Series) -> bool:
    """Text does, unless it is mostly numbers with a few other cells: those are typing errors or limits."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if series.dtype.kind != "O" or pd.api.types.infer_dtype(series) == "datetime":
        return False
    cells = series[series.map(columns.label).notna()]
    is_numeric = pd.to_numeric(cells, errors="coerce").notna()
    are_digits = all(isinstance(cell, str) and cell.strip().isdigit() for cell in cells)
    are_codes = are_digits and 2 * cells.nunique() < len(cells)
    return are_codes or is_numeric.mean() < 0.5


def _holds_dates(frame: pd.DataFrame, name: str) -> bool:
    series = columns.column(frame, name)
    return series.dtype.kind == "M" or pd.api.types.infer_dtype(series) == "datetime"


def _quantity(frame: pd.DataFrame, name: str) -> np.ndarray:
    if _holds_dates(frame, name):
        return columns.coordinates(pd.to_datetime(frame[name]).to_frame(), [name], np.array(False))[:, 0]
    return columns.numbers(frame, name)
