"""Number formats (ECMA-376 part 1, 18.8.31), as far as they change what a number means to someone who sees it.

A format has up to four sections, parted by semicolons. Each may have a condition, and is made of placeholders for
digits and of literal text, which is quoted, or follows a backslash, or stands bare.
"""

import operator
import re
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

from bayesgeo.reading.spelling import NO_NUMBER, UNDETECTED, plain_characters, readings

_TOKEN = re.compile(
    r"""
    "(?P<quoted>[^"]*)"? | \\(?P<escaped>.) | _(?P<space>.) | \*(?P<fill>.)
    | \[\s*(?P<comparison><=|>=|<>|<|>|=)\s*(?P<threshold>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*\]
    | \[\$(?P<currency>[^\]-]*)[^\]]*\] | \[(?P<colour>[^\]]*)\]
    | (?P<general>general) | (?P<exponent>e[-+]) | (?P<bare>.)
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_OTHER_SIGNS = str.maketrans(
    dict.fromkeys("\u2264\u2266\u2a7d\u2039\u02c2", "<") | dict.fromkeys("\u2265\u2267\u2a7e\u203a\u02c3", ">")
)
_ENDS_WITH_SIDE = re.compile(r"[^<>]*(?P<side>[<>])=?\s*[-+]?")
_QUALIFIER = re.compile(r"[<>]|\b(uj?|n\.?d|b\.?d\.?l?|lo[dq]|m?dl|lt|gt|less|below|above|over|trace)\b", re.IGNORECASE)
_MULTIPLES = {1: ("k", "K"), 2: ("M", "m")}
"""The letters that make up for dividing by a thousand once or twice."""


class Meaning(Enum):
    """How what a cell shows stands to the number that it stores."""

    SAME = auto()
    TEXT = auto()
    """It is a detection limit, or a word such as "n.d."."""
    PERCENTAGE = auto()
    DATE = auto()
    DIFFERENT = auto()
    """It is scaled, signed or qualified in a way that only its author can interpret."""


class Shown(NamedTuple):
    """What a format makes of a number. `text` goes with `Meaning.TEXT`, and `unit` is any text after the digits."""

    meaning: Meaning
    text: str = ""
    unit: str = ""


class _Condition(NamedTuple):
    comparison: str
    threshold: float

    def holds(self, number: float) -> bool:
        return _COMPARISONS[self.comparison](number, self.threshold)


class _Piece(NamedTuple):
    text: str
    is_literal: bool

    @property
    def is_placeholder(self) -> bool:
        return not self.is_literal and self.text in "0#?@"


@dataclass
class _Section:
    """One section of a format. With no condition, it takes every number that reaches it."""

    pieces: list[_Piece]
    condition: _Condition | None = None
    has_fill: bool = False

    @cached_property
    def symbols(self) -> str:
        """The characters that are not literal text."""
        return "".join(piece.text for piece in self.pieces if not piece.is_literal)

    @cached_property
    def literals(self) -> list[str]:
        """The literal text before each placeholder, and after the last."""
        runs = [""]
        for piece in self.pieces:
            if piece.is_placeholder:
                runs.append("")
            elif piece.is_literal:
                runs[-1] += piece.text
        return runs

    @cached_property
    def written(self) -> str:
        """The section as it would show zero."""
        return "".join(piece.text for piece in self.pieces if piece.is_literal or piece.text not in "#?@").strip()

    @property
    def has_digits(self) -> bool:
        return len(self.literals) > 1

    @property
    def prefix(self) -> str:
        return self.literals[0].strip()

    @property
    def suffix(self) -> str:
        return self.literals[-1].strip()

    @cached_property
    def is_date(self) -> bool:
        return bool(re.search("[ymdhs]", self.symbols, re.IGNORECASE))

    @cached_property
    def side(self) -> str:
        """The < or > that stands before the digits, if any does."""
        found = _ENDS_WITH_SIDE.fullmatch(self.prefix)
        return found["side"] if found and self.has_digits else ""

    @cached_property
    def spells_a_limit(self) -> bool:
        """Whether this is the likes of <0.05 without quotes, whose zeros are placeholders only by accident."""
        has_literal_digit = any(character.isdigit() for character in "".join(self.literals))
        return has_literal_digit and bool(re.fullmatch(r"[<>]=?\s*[\d.]+", self.written))

    @cached_property
    def alters_digits(self) -> bool:
        """Whether the digits that are shown are not those of the number, or of its percentage."""
        # Commas that no placeholder follows divide by a thousand each.
        thousands = sum(map(len, re.findall(r"(?<=[0#?]),+(?![0#?,])", self.symbols)))
        is_scaled = thousands > 0 and self.suffix not in _MULTIPLES.get(thousands, ())
        is_fraction = "/" in self.symbols
        is_interrupted = any(text.strip(" ,'\u2019") for text in self.literals[1:-1])
        is_extended = self.prefix[-1:].isdigit() or self.suffix[:1].isdigit()
        return is_scaled or self.symbols.count("%") > 1 or (not is_fraction and (is_interrupted or is_extended))

    @cached_property
    def is_qualified(self) -> bool:
        """Whether the text around the digits hints at a limit without being a plain < or >."""
        return not self.side and bool(_QUALIFIER.search(f"{self.prefix} {self.suffix}"))


class NumberFormat:
    """A format code, such as `[<0.4]"<0.4";0.0`."""

    def __init__(self, code: str) -> None:
        sections = _sections(code or "General")
        self._text_section = sections[-1] if len(sections) == 4 or "@" in sections[-1].symbols else None
        if self._text_section and len(sections) > 1:
            sections.pop()
        # Without conditions, the sections are for positive numbers, negative ones and zero.
        if len(sections) > 1 and not sections[0].condition:
            takes_zero = len(sections) == 2 and not sections[1].condition
            sections[0].condition = _Condition(">=" if takes_zero else ">", 0)
        if len(sections) > 2 and not sections[1].condition:
            sections[1].condition = _Condition("<", 0)
        self._sections = sections

    @cached_property
    def _probes(self) -> list[float]:
        """Numbers that between them reach every section."""
        edges = {0.0, *(section.condition.threshold for section in self._sections if section.condition)}
        return [edge + step * max(abs(edge), 1e-30) for edge in edges for step in (-1e-9, 0, 1e-9)]

    @cached_property
    def is_plain(self) -> bool:
        """Whether every cell shows what it stores, apart from rounding."""
        numbers_are_plain = all(self.show(number) == Shown(Meaning.SAME) for number in self._probes)
        return numbers_are_plain and self.show_text("1") == "1"

    @property
    def is_date(self) -> bool:
        return self._sections[0].is_date

    def show_text(self, text: str) -> str:
        """A cell of text, with the < or > that the format puts before it."""
        if self._text_section and text[:1] not in "<>":
            return self._text_section.side + text
        return text

    def show(self, number: float) -> Shown:
        section = self._section_of(number)
        if section is None:
            return Shown(Meaning.SAME)
        if section.is_date:
            return Shown(Meaning.DATE)
        if not section.has_digits:
            return _words(section, number)
        if section.spells_a_limit:
            return Shown(Meaning.TEXT, section.written)

        has_minus = section.prefix.endswith("-")
        if section.side:
            # A section that is only for negative numbers shows no minus of its own accord.
            is_negative = has_minus or (number < 0 and self._takes_positives(section))
            text = section.side + spelt(-abs(number) if is_negative else abs(number))
        else:
            text = ""
        if section.alters_digits or section.is_qualified or (has_minus and number > 0 and not section.side):
            return Shown(Meaning.DIFFERENT, text)
        if "%" in section.symbols:
            return Shown(Meaning.PERCENTAGE, text)
        unit = section.suffix if any(map(str.isalpha, section.suffix)) else ""
        return Shown(Meaning.TEXT if text else Meaning.SAME, text, unit)

    def _section_of(self, number: float) -> _Section | None:
        for section in self._sections:
            if section.condition is None or section.condition.holds(number):
                return section
        return None

    def _takes_positives(self, section: _Section) -> bool:
        return any(self._section_of(number) is section for number in self._probes if number > 0)


@lru_cache(maxsize=1024)
def number_format(code: str) -> NumberFormat:
    """The format with this code. A workbook has few, and uses each many times."""
    return NumberFormat(code)


def spelt(number: float) -> str:
    """A number in full and without a decimal mark, as 4e-1, so that it reads the same under either mark."""
    if number % 1 == 0:
        return str(int(number))
    decimal = Decimal(repr(number))
    exponent = int(decimal.as_tuple().exponent)
    return f"{decimal.scaleb(-exponent):f}e{exponent}"


def _words(section: _Section, number: float) -> Shown:
    """What a section with no digits of the number says."""
    words = section.written
    is_dash = words in ("-", "\u2013", "\u2014")
    is_accounting_zero = is_dash and section.has_fill and number == 0
    if is_accounting_zero or ("", number) in readings(words).values():
        return Shown(Meaning.SAME)
    if not words or is_dash:
        return Shown(Meaning.DIFFERENT)
    if words[0] in "<>" or UNDETECTED.fullmatch(words) or NO_NUMBER.fullmatch(words):
        return Shown(Meaning.TEXT, words)
    return Shown(Meaning.DIFFERENT)


def _sections(code: str) -> list[_Section]:
    sections = [_Section([])]
    for token in _TOKEN.finditer(code):
        section = sections[-1]
        if token["bare"] == ";":
            sections.append(_Section([]))
        elif token["comparison"]:
            section.condition = _Condition(token["comparison"], float(token["threshold"]))
        elif token["fill"]:
            section.has_fill = True
        elif token["general"]:
            section.pieces.append(_Piece("#", is_literal=False))
        elif token["exponent"] or (token["bare"] and token["bare"] in "0#?@.,%/ymdhsYMDHS"):
            section.pieces.append(_Piece(token[0], is_literal=False))
        elif literal := token["quoted"] or token["escaped"] or token["currency"] or token["bare"]:
            section.pieces.append(_Piece(plain_characters(literal).translate(_OTHER_SIGNS), is_literal=True))
    return sections
