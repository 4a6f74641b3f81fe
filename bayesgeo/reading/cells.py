"""Numbers and dates as people write them. What could be read in two ways is refused."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data.columns import MISSING_CODES
from bayesgeo.errors import InputError, rows
from bayesgeo.reading import dates

_BLANK = frozenset(["", "NA", "N/A", "n/a", "NaN", "nan", "#N/A"])
_NO_NUMBER = re.compile(r"n/?a|n\.a\.?|nan|null|none|missing|#n/?a|<na>|[.?\u2013\u2014]|-*", re.IGNORECASE)
UNDETECTED = re.compile(r"n\.? ?d\.?|b\.?d\.?l?\.?|<\s*(lod|loq|dl|mdl|rl)?|not detected|trace", re.IGNORECASE)
_SIDES = "<>=\u2264\u2265 "


def _form(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


_OTHER = {".": ",", ",": "."}
_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def _tidy(cell: str) -> str:
    """Plain digits and spaces. A raised digit is left, since it is a footnote's mark or a power."""
    if cell.isascii():
        return cell
    return "".join(
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell.replace("\u2212", "-")
    )


def _readings(cell: str) -> dict[str, tuple[str, float]]:
    """Under each decimal mark that fits the cell: any < or > before the number, and the number."""
    text = _tidy(cell).lstrip(_SIDES)
    side = _tidy(cell).removesuffix(text).replace(" ", "")
    if side not in ("", "<", ">", "<=", ">=", "\u2264", "\u2265"):
        return {}
    found = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            found[mark] = side, float(re.sub(rf"[^-+\deE{mark}]", "", text.lower().replace("d", "e")).replace(",", "."))
    return found


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a file writes its cells. See `read_samples`. With `doubts_points`, 1.234 may be a thousand."""

    decimal: str | None = None
    dayfirst: bool | None = None
    missing: Sequence[str | float] = ()
    limits: Mapping[str, float] = field(default_factory=dict)
    doubts_points: bool = False
    has_codes: bool = False


class _Column:
    """The distinct cells of a column, and what each can mean."""

    def __init__(self, cells: pd.Series, spelling: Spelling) -> None:
        self.name, self.lines = str(cells.name), cells.index
        self.codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
        self.cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        # Codes that are numbers are matched as numbers, and never in a coordinate.
        words = {code.casefold() for code in spelling.missing if isinstance(code, str) and not _readings(code)}
        self.blank = [
            cell.casefold() in words or bool(_NO_NUMBER.fullmatch(cell)) if isinstance(cell, str) else pd.isna(cell)
            for cell in self.cells
        ]
        self.readings = [
            _readings(cell) if isinstance(cell, str) and not blank else {}
            for cell, blank in zip(self.cells, self.blank, strict=True)
        ]
        self.marks = {next(iter(each)): index for index, each in enumerate(self.readings) if len(each) == 1}
        self.groups = any(
            len(x) == 1 and _OTHER[next(iter(x))] in cell for cell, x in zip(self.cells, self.readings, strict=True)
        )
        self.doubtful = [index for index, each in enumerate(self.readings) if len(set(each.values())) > 1]
        self.unread = [
            i
            for i, cell in enumerate(self.cells)
            if not (self.blank[i] or self.readings[i] or isinstance(cell, int | float))
        ]

    @property
    def looks_numeric(self) -> bool:
        return not (self.unread or all(self.blank))

    def at(self, index: int) -> str:
        return f"{self.cells[index]!r} ({rows(self.lines[self.codes == index])})"

    def mark(self, spelling: Spelling, others: Sequence["_Column"]) -> str:
        """The decimal mark, from the column's own cells, or else from those of the `others`.

        A lone mark parts the thousands only if some cell shows that the file groups digits.
        """
        if spelling.decimal and (self.doubtful or len(self.marks) != 1):
            return spelling.decimal
        if len(self.marks) > 1:
            raise InputError(
                f"{self.name} has both decimal points and decimal commas: {self.at(self.marks['.'])} and "
                f"{self.at(self.marks[','])}. Write them all alike."
            )
        known = set(self.marks) or {mark for other in others for mark in other.marks}
        mark, grouped = min(known, default="."), any(each.groups for each in (self, *others))
        for index in self.doubtful:
            shown = mark in self.cells[index] and (known or not spelling.doubts_points)
            if len(known) > 1 or not (shown or grouped):
                raise InputError(
                    f"In {self.name}, the mark in {self.at(index)} may be a decimal mark or may part the thousands. "
                    'Say which is the decimal mark, with decimal="." or decimal=",".'
                )
        return mark

    def numbers(self, mark: str, spelling: Spelling, *, has_gaps: bool) -> pd.Series:
        """Floats; or, if there are limits or faults, floats and text. Only a column that `has_gaps` can have codes."""
        codes = [*spelling.missing, *(MISSING_CODES if spelling.has_codes else ())] if has_gaps else []
        codes = [float(x) if isinstance(x, int | float) else _readings(x).get(mark, ("", np.nan))[1] for x in codes]
        values: list[Any] = []
        for cell, blank, readings in zip(self.cells, self.blank, self.readings, strict=True):
            side, number = readings.get(mark, ("", cell))
            if isinstance(number, str) and self.name in spelling.limits and UNDETECTED.fullmatch(number) and not blank:
                side, number = "<", spelling.limits[self.name]
            coded = isinstance(number, int | float) and (
                number in codes or (spelling.has_codes and abs(number) >= 1e20)
            )
            values.append(np.nan if blank or coded else f"{side}{number!r}" if side else number)
        column = pd.Series(np.array(values, object)[self.codes], self.lines, name=self.name)
        return column.astype(float) if all(isinstance(x, int | float) for x in values) else column

    def text(self, spelling: Spelling) -> pd.Series:
        blank = _BLANK | {code for code in spelling.missing if isinstance(code, str)}
        cells = np.array([np.nan if isinstance(cell, str) and cell in blank else cell for cell in self.cells], object)
        return pd.Series(cells[self.codes], self.lines, name=self.name).infer_objects()

    def dates(self, spelling: Spelling) -> pd.Series | None:
        """The column as dates, if most of it is."""
        given = [None if blank else cell for cell, blank in zip(self.cells, self.blank, strict=True)]
        found = dates.parse(given, spelling.dayfirst, lambda index: f"{self.name} holds {self.at(index)}")
        return None if found is None else pd.Series(found[self.codes], self.lines, name=self.name)


def typed(
    frame: pd.DataFrame, coords: Sequence[str], measured: Sequence[str], labels: Sequence[str], spelling: Spelling
) -> pd.DataFrame:
    """Read `coords` as numbers or dates, `measured` as numbers, `labels` as text, and the rest as they look."""
    read = [
        _Column(cells, spelling) if cells.dtype == object or isinstance(cells.dtype, pd.StringDtype) else None
        for _, cells in frame.items()
    ]
    numeric = [c for c in read if c and c.name not in labels and (c.name in (*coords, *measured) or c.looks_numeric)]
    evidence, found = [column for column in numeric if column.name in (*coords, *measured)], []
    for column, (name, cells) in zip(read, frame.items(), strict=True):
        if column is None:
            codes = [code for code in spelling.missing if not isinstance(code, str)]
            found.append(
                cells.mask(cells.isin(codes)) if name not in (*coords, *labels) and cells.dtype.kind in "if" else cells
            )
        elif (
            (column.unread or list(coords) == [name])
            and name not in (*measured, *labels)
            and (dated := _dates(column, spelling, needed=name in coords)) is not None
        ):
            found.append(dated)
        elif column not in numeric:
            found.append(column.text(spelling))
        elif name in (*coords, *measured):
            _check_detected(column, spelling)
            found.append(column.numbers(column.mark(spelling, evidence), spelling, has_gaps=name not in coords))
        else:
            try:
                found.append(column.numbers(column.mark(spelling, evidence), spelling, has_gaps=True))
            except InputError:
                # A column that nobody has asked for stays text, and is refused if it is ever used as numbers.
                found.append(column.text(spelling).map(lambda cell: f"{cell} (decimal= needed)", na_action="ignore"))
    return pd.concat(found, axis=1)


def _dates(column: _Column, spelling: Spelling, *, needed: bool) -> pd.Series | None:
    try:
        return column.dates(spelling)
    except InputError:
        if needed:
            raise
        return None


def _check_detected(column: _Column, spelling: Spelling) -> None:
    for index in column.unread:
        cell = str(column.cells[index])
        if UNDETECTED.fullmatch(cell) and column.name not in spelling.limits:
            raise InputError(
                f"{column.name} holds {column.at(index)}. If that is below a detection limit, give the limit with "
                f"limits={{{column.name!r}: ...}}. If it was not measured, use missing=[{cell!r}]."
            )
