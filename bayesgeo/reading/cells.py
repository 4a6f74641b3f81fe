"""From columns of cells to columns of numbers, dates or text. What could be read in two ways is refused."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data.columns import MISSING_CODES
from bayesgeo.errors import InputError, rows
from bayesgeo.reading import dates
from bayesgeo.reading.spelling import NO_NUMBER, OTHER_MARK, UNDETECTED, readings

_BLANK_TEXTS = frozenset(["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A"])
"""What is missing in a column of text, where "None" or "-" may be a category."""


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
        self.cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]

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
        elif not (by_mark or self.blank[index] or isinstance(cell, int | float)):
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

    def _value(self, index: int, mark: str, codes: Sequence[float]) -> Any:
        if self.blank[index]:
            return np.nan
        side, value = self.readings[index].get(mark, ("", self.cells[index]))
        if isinstance(value, str) and self.name in self.spelling.limits and UNDETECTED.fullmatch(value):
            side = "<"
            value = self.spelling.limits[self.name]
        if isinstance(value, int | float) and (value in codes or (self.spelling.has_codes and abs(value) >= 1e20)):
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


def _is_blank(cell: Any, missing_words: set[str]) -> bool:
    if isinstance(cell, str):
        return cell.casefold() in missing_words or bool(NO_NUMBER.fullmatch(cell))
    return pd.isna(cell)


def _numeric_codes(spelling: Spelling, mark: str) -> list[float]:
    """The numbers that stand for a missing value."""
    codes = [float(code) for code in MISSING_CODES] if spelling.has_codes else []
    for code in spelling.missing:
        if not isinstance(code, str):
            codes.append(float(code))
        elif mark in readings(code):
            codes.append(readings(code)[mark].number)
    return codes


def typed(
    frame: pd.DataFrame, coords: Sequence[str], measured: Sequence[str], labels: Sequence[str], spelling: Spelling
) -> pd.DataFrame:
    """Read `coords` as numbers or dates, `measured` as numbers, `labels` as text, and the rest as they look."""
    given = [cells for _, cells in frame.items()]
    untyped = {position: _Column(cells, spelling) for position, cells in enumerate(given) if _holds_text(cells)}
    numeric_names = {*coords, *measured} - set(labels)
    witnesses = [column for column in untyped.values() if column.name in numeric_names]

    def read(column: _Column) -> pd.Series:
        if column.name in labels:
            return column.as_text()
        if column.name in measured:
            return _measurements(column, witnesses)
        if column.name in coords:
            return _coordinate(column, witnesses, is_only_one=len(coords) == 1)
        return _as_it_looks(column, witnesses)

    found = []
    for position, cells in enumerate(given):
        if position in untyped:
            found.append(read(untyped[position]))
        elif cells.name in (*coords, *labels):
            found.append(cells)
        else:
            found.append(_without_codes(cells, spelling))
    return pd.concat(found, axis=1)


def _holds_text(cells: pd.Series) -> bool:
    return cells.dtype == object or isinstance(cells.dtype, pd.StringDtype)


def _without_codes(cells: pd.Series, spelling: Spelling) -> pd.Series:
    """A column that has a type already, with the user's codes made missing."""
    codes = [code for code in spelling.missing if not isinstance(code, str)]
    return cells.mask(cells.isin(codes)) if cells.dtype.kind in "if" else cells


def _measurements(column: _Column, witnesses: Sequence[_Column]) -> pd.Series:
    column.check_limits_known()
    return column.as_numbers(column.decimal_mark(witnesses), may_have_codes=True)


def _coordinate(column: _Column, witnesses: Sequence[_Column], *, is_only_one: bool) -> pd.Series:
    # 20250403 is a date if it is the only coordinate, and a northing otherwise.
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
