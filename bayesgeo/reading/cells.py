"""From columns of cells to columns of numbers, dates or text. What could be read in two ways is refused."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data.columns import MISSING_CODES, label, plain
from bayesgeo.errors import InputError, rows
from bayesgeo.reading import dates
from bayesgeo.reading.spelling import NO_NUMBER, OTHER_MARK, UNDETECTED, readings

_BLANK_TEXTS = frozenset(["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A"])
"""What is missing in a column of text, where "None" or "-" may be a category."""

_NUMBER = int | float | Decimal

type _Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a file writes its cells.

    Attributes
    ----------
    decimal, dayfirst, missing, limits
        As for `read_samples`.
    doubts_points
        Whether 1.234 may be a thousand and more, as in a file whose separator is the semicolon.
    has_codes
        Whether the format itself says that -999 and the like are missing, as GSLIB does.
    """

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: Sequence[str | float] = ()
    limits: Mapping[str, float] = field(default_factory=dict)
    doubts_points: bool = False
    has_codes: bool = False


class _Column:
    """The distinct cells of a column, and what each can mean. An index is a position among those cells."""

    def __init__(self, cells: pd.Series, spelling: Spelling) -> None:
        self.name = str(cells.name)
        self.lines = cells.index
        self.spelling = spelling
        self.index_by_row, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
        self.cells = [_tidy(cell) for cell in distinct]

        # Codes that are numbers are matched as numbers, and never in a coordinate.
        words = {code.casefold() for code in spelling.missing if isinstance(code, str) and not readings(code)}
        self.blank = [_is_blank(cell, words) for cell in self.cells]
        self.readings = [
            readings(cell) if isinstance(cell, str) and not blank else {}
            for cell, blank in zip(self.cells, self.blank, strict=True)
        ]

        self.proven_marks: dict[str, int] = {}
        """Each decimal mark that is the only one to fit some cell, and such a cell."""
        self.groups_digits = False
        self.ambiguous: list[int] = []
        self.unread: list[int] = []
        for index in range(len(self.cells)):
            self._classify(index)

    def _classify(self, index: int) -> None:
        cell = self.cells[index]
        by_mark = self.readings[index]
        if len(by_mark) == 1:
            (mark,) = by_mark
            self.proven_marks[mark] = index
            self.groups_digits |= OTHER_MARK[mark] in cell
        elif len(set(by_mark.values())) > 1:
            self.ambiguous.append(index)
        elif not (by_mark or self.blank[index] or isinstance(cell, _NUMBER)):
            self.unread.append(index)

    @property
    def looks_numeric(self) -> bool:
        return not (self.unread or all(self.blank))

    def cite(self, index: int) -> str:
        """A cell and its rows, for a message."""
        return f"{self.cells[index]!r} ({rows(self.lines[self.index_by_row == index])})"

    def decimal_mark(self, witnesses: Sequence["_Column"]) -> str:
        """The decimal mark, from the column's own cells, or else from those of the `witnesses`.

        A lone mark parts the thousands only if some cell shows that the file groups digits.
        """
        if self.spelling.decimal and (self.ambiguous or len(self.proven_marks) != 1):
            return self.spelling.decimal
        if len(self.proven_marks) > 1:
            raise InputError(
                f"{self.name} has both decimal points and decimal commas: {self.cite(self.proven_marks['.'])} and "
                f"{self.cite(self.proven_marks[','])}. Write them all alike."
            )
        proven = set(self.proven_marks) or {mark for witness in witnesses for mark in witness.proven_marks}
        mark = min(proven, default=".")
        is_trusted = bool(proven) or not self.spelling.doubts_points
        file_groups_digits = any(column.groups_digits for column in (self, *witnesses))
        for index in self.ambiguous:
            is_decimal = is_trusted and mark in self.cells[index]
            if len(proven) > 1 or not (is_decimal or file_groups_digits):
                raise InputError(
                    f"In {self.name}, the mark in {self.cite(index)} may be a decimal mark or may part the thousands. "
                    'Say which is the decimal mark, with decimal="." or decimal=",".'
                )
        return mark

    def check_limits_known(self) -> None:
        """Refuse "n.d." and the like, unless the user has given the limit that it stands for."""
        for index in self.unread:
            cell = str(self.cells[index])
            if UNDETECTED.fullmatch(cell) and self.name not in self.spelling.limits:
                raise InputError(
                    f"{self.name} holds {self.cite(index)}. If that is below a detection limit, give the limit with "
                    f"limits={{{self.name!r}: ...}}. If it was not measured, use missing=[{cell!r}]."
                )

    def as_numbers(self, mark: str, *, may_have_codes: bool) -> pd.Series:
        """Floats; or, if there are limits or cells that are no numbers, floats and text."""
        codes = _numeric_codes(self.spelling, mark) if may_have_codes else []
        values = [self._value(index, mark, codes) for index in range(len(self.cells))]
        column = self._by_row(np.array(values, object))
        return column.astype(float) if all(isinstance(value, int | float) for value in values) else column

    def _value(self, index: int, mark: str, codes: Sequence[_Interval]) -> Any:
        if self.blank[index]:
            return np.nan
        side, value = self.readings[index].get(mark, ("", self.cells[index]))
        if isinstance(value, str) and self.name in self.spelling.limits and UNDETECTED.fullmatch(value):
            side = "<"
            value = self.spelling.limits[self.name]
        if isinstance(value, Decimal):
            value = float(value)
        if codes and isinstance(value, _NUMBER) and any(lowest <= value <= highest for lowest, highest in codes):
            return np.nan
        return f"{side}{value!r}" if side else value

    def as_text(self) -> pd.Series:
        blank = _BLANK_TEXTS | {code for code in self.spelling.missing if isinstance(code, str)}
        texts = [np.nan if isinstance(cell, str) and cell in blank else cell for cell in self.cells]
        return self._by_row(np.array(texts, object)).infer_objects()

    def as_dates(self) -> pd.Series | None:
        """The column as dates, or None if most of it is not."""
        given = [None if blank else cell for cell, blank in zip(self.cells, self.blank, strict=True)]
        found = dates.parse(given, self.spelling.dayfirst, lambda index: f"{self.name} holds {self.cite(index)}")
        return None if found is None else self._by_row(found)

    def _by_row(self, distinct: np.ndarray) -> pd.Series:
        return pd.Series(distinct[self.index_by_row], self.lines, name=self.name)


def _tidy(cell: Any) -> Any:
    """A cell as one of Python's own types. Older writers of Parquet leave text as bytes."""
    if isinstance(cell, np.number):
        return cell.item()
    if isinstance(cell, bytes):
        with suppress(UnicodeDecodeError):
            cell = cell.decode()
    return cell.strip() if isinstance(cell, str) else cell


def _is_blank(cell: Any, missing_words: set[str]) -> bool:
    if isinstance(cell, str):
        return cell.casefold() in missing_words or bool(NO_NUMBER.fullmatch(cell))
    return pd.isna(cell)


def _numeric_codes(spelling: Spelling, mark: str) -> list[_Interval]:
    """The ranges of numbers that stand for a missing value."""
    codes = [float(code) for code in MISSING_CODES] if spelling.has_codes else []
    for code in spelling.missing:
        if not isinstance(code, str):
            codes.append(float(code))
        elif mark in readings(code):
            codes.append(readings(code)[mark].number)
    intervals = [interval for code in codes for interval in _stored_as(code)]
    if spelling.has_codes:
        intervals += [(-np.inf, -1e20), (1e20, np.inf)]
    return intervals


def _stored_as(code: float) -> list[_Interval]:
    """What a code may have become in a file: itself, rounded to single precision, or printed with few digits."""
    size = abs(code)
    if size < 1e9:
        single = float(np.float32(code))
        return [(code, code), (single, single)]
    # Rounded up, the largest double becomes infinite.
    tolerance = 1e-3 if size >= 1e20 else 1e-7
    smallest = min(size, sys.float_info.max) * (1 - tolerance)
    largest = size * (1 + tolerance)
    return [(smallest, largest) if code > 0 else (-largest, -smallest)]


def typed(
    frame: pd.DataFrame,
    coords: Sequence[str],
    measured: Sequence[str],
    labels: Sequence[str],
    spelling: Spelling,
    time: str | None = None,
) -> pd.DataFrame:
    """Read `coords` as numbers or dates, `measured` as numbers, `labels` as text, and the rest as they look.

    `time` is one of the coordinates.
    """
    given = [
        plain(cells) if name not in labels and _is_wrapped(cells, coords, measured) else cells
        for name, cells in frame.items()
    ]
    untyped = {position: _Column(cells, spelling) for position, cells in enumerate(given) if _holds_text(cells)}
    numeric_names = {*coords, *measured} - set(labels)
    witnesses = [column for column in untyped.values() if column.name in numeric_names]

    def read(column: _Column) -> pd.Series:
        if column.name in labels:
            return column.as_text()
        if column.name in measured:
            return _measurements(column, witnesses)
        if column.name in coords:
            return _coordinate(column, witnesses, is_only_one=len(coords) == 1 or column.name == time)
        return _as_it_looks(column, witnesses)

    found = []
    for position, cells in enumerate(given):
        if position in untyped:
            found.append(read(untyped[position]))
        elif cells.name in (*coords, *labels):
            found.append(cells)
        else:
            found.append(_without_codes(cells, spelling))
        if time is not None and cells.name == time:
            found[-1] = _checked_times(found[-1], cells, was_text=position in untyped)
    return pd.concat(found, axis=1)


def _checked_times(times: pd.Series, cells: pd.Series, *, was_text: bool) -> pd.Series:
    if times.dtype.kind in "iuf":
        dates.check_not_months(times)
    return dates.with_zone(times, cells) if was_text and times.dtype.kind == "M" else times


def _is_wrapped(cells: pd.Series, coords: Sequence[str], measured: Sequence[str]) -> bool:
    """Whether a column's type is only a way to store it. A categorical one may be that, or may hold true classes."""
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        return isinstance(cells.dtype, pd.ArrowDtype)
    if cells.name in coords:
        return True
    if cells.name not in measured or cells.dtype.ordered:
        return False
    texts = [str(category).strip() for category in cells.dtype.categories]
    by_mark = [readings(text) for text in texts if not (NO_NUMBER.fullmatch(text) or UNDETECTED.fullmatch(text))]
    if not all(by_mark):
        return False
    # Classes may be numbered, but not with fractions, nor with limits among the numbers.
    found = [reading for each in by_mark for reading in each.values()]
    has_exact = any(not reading.side for reading in found)
    return has_exact and any(reading.side or reading.number % 1 for reading in found)


def _holds_text(cells: pd.Series) -> bool:
    """Whether a column's cells have yet to be read. Lists and records, which Parquet can hold, are left as they are."""
    if cells.dtype == object:
        return all(issubclass(kind, Hashable) for kind in set(map(type, cells)))
    return isinstance(cells.dtype, pd.StringDtype)


def _without_codes(cells: pd.Series, spelling: Spelling) -> pd.Series:
    """A column that has a type already, with the user's codes made missing."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        categories = pd.Series(cells.dtype.categories)
        words = set(map(label, spelling.missing))
        is_code = categories.map(label).isin(words) | _without_codes(categories, spelling).isna()
        return cells.cat.remove_categories(categories[is_code])
    if cells.dtype.kind not in "iuf":
        return cells
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    is_code = np.zeros(len(values), bool)
    for lowest, highest in _numeric_codes(spelling, spelling.decimal or "."):
        is_code |= (values >= lowest) & (values <= highest)
    return cells.mask(is_code)


def _measurements(column: _Column, witnesses: Sequence[_Column]) -> pd.Series:
    column.check_limits_known()
    return column.as_numbers(column.decimal_mark(witnesses), may_have_codes=True)


def _coordinate(column: _Column, witnesses: Sequence[_Column], *, is_only_one: bool) -> pd.Series:
    # 20250403 is a date if it is the time or the only coordinate, and a northing otherwise.
    if column.unread or is_only_one:
        dated = column.as_dates()
        if dated is not None:
            return dated
    column.check_limits_known()
    return column.as_numbers(column.decimal_mark(witnesses), may_have_codes=False)


def _as_it_looks(column: _Column, witnesses: Sequence[_Column]) -> pd.Series:
    """A column that nobody has asked for. If in doubt it stays text, and is refused if it is ever used as numbers."""
    if column.looks_numeric:
        try:
            return column.as_numbers(column.decimal_mark(witnesses), may_have_codes=True)
        except InputError:
            return column.as_text().map(lambda cell: f"{cell} (decimal= needed)", na_action="ignore")
    dated = None
    if column.unread:
        with suppress(InputError):
            dated = column.as_dates()
    return column.as_text() if dated is None else dated
