"""Text files as rows of cells: their encoding, their separator, and GSLIB's header."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise

import charset_normalizer

from bayesgeo.errors import InputError
from bayesgeo.reading.header import HEADER_ROWS, Rows, Wanted

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "mac_roman",
    "cp850",
)
_ALIGNED = "aligned"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError:
        return None
    except LookupError:
        raise InputError(f'encoding={encoding!r} is not known. Give a name such as "utf-8" or "cp1252".') from None


def decode(data: bytes, encoding: str | None, wanted: Wanted) -> tuple[str, str | None]:
    """The text, and the code page if that had to be guessed. The right one spells the wanted names."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    text, guess = _decoded(data, encoding or marked or "utf-8"), None
    if text is None and (encoding or marked):
        raise InputError(f"The file is not valid {encoding or marked}. It may be cut short, or need another encoding=.")
    if text is None:
        # Western text has lone accented letters. Detection is unreliable on so few, and good on whole words.
        words = re.search(rb"[\x80-\xff]{3}", data[:100_000])
        detected = (
            [match.encoding for match in charset_normalizer.from_bytes(data[:100_000], cp_isolation=list(_CODE_PAGES))]
            if words
            else []
        )
        heads = {name: data[:20_000].decode(name, "replace").casefold() for name in [*detected, *_CODE_PAGES]}
        ranked = sorted(heads, key=lambda name: -sum(each.casefold() in heads[name] for each in wanted.every))
        guess, text = next((name, found) for name in ranked if (found := _decoded(data, name)) is not None)
    if "\0" in text[:10_000]:
        raise InputError("The file is not text, nor in a format that is known here. Save it as CSV or Excel.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"), guess


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of the line on which it starts."""
    if separator == _ALIGNED:
        lines = enumerate(text.split("\n"), 1)
        yield from ((number, re.split(r"\s{2,}|\t", line.strip())) for number, line in lines if line.strip())
        return
    if separator == " ":
        text = re.sub(r" +$", "", text.replace("\t", " "), flags=re.MULTILINE)
    reader, number = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"A quotation mark on line {number} is never closed. Close or remove it.") from None


def _by_position(text: str, rows: Rows, header: int) -> Rows:
    """Give the cells of short rows in aligned text to the columns under which they stand."""
    lines, width = text.split("\n"), len(rows[header])

    def spans(number: int) -> list[tuple[int, int]]:
        found, line = [(0, 0)], lines[number - 1].expandtabs()
        for cell in rows[number]:
            start = line.find(cell, found[-1][1])
            found.append((start, start + len(cell)))
        return found[1:]

    short = [number for number, row in rows.items() if number > header and len(row) < width]
    whole = [spans(number) for number, row in rows.items() if number >= header and len(row) == width] if short else []
    columns = [(min(a for a, _ in each), max(b for _, b in each)) for each in zip(*whole, strict=True)]
    if any(left[1] >= right[0] for left, right in pairwise(columns)):
        return rows
    for number in short:
        under = [[i for i, (a, b) in enumerate(columns) if start < b and a < stop] for start, stop in spans(number)]
        if all(len(each) == 1 for each in under) and len({each[0] for each in under}) == len(under):
            cells = {each[0]: cell for each, cell in zip(under, rows[number], strict=True)}
            rows[number] = [cells.get(index, "") for index in range(width)]
    return rows


def delimited(text: str, separator: str | None, wanted: Wanted) -> tuple[Rows, str]:
    """The rows and their separator, which is the one that parts the most wanted names."""
    if stated := re.match(r'"?sep=(.)"?\s*\n', text):
        text, separator = text[stated.end() - 1 :], separator or stated[1]
    separator = "\t" if separator in ("\\t", "tab") else separator
    if separator is not None and len(separator) != 1:
        raise InputError(f'separator={separator!r} cannot be used. Give one character, or " " for aligned columns.')

    def merit(candidate: str) -> tuple[int, int]:
        rows = dict(islice(_split(text[:100_000], candidate), 2 * HEADER_ROWS))
        if not rows:
            return 0, 0
        line, found = wanted.best_row(rows)
        return found, sum(len(row) == len(rows[line]) > 1 for number, row in rows.items() if number > line)

    separator = separator or max(["\t", ";", ",", "|", " ", _ALIGNED], key=merit)
    rows = {number: row for number, row in _split(text, separator) if not row[0].startswith("```")}
    header = wanted.best_row(rows)[0] if rows else 0
    for number, row in rows.items():
        if any("\n" in cell and cell.count(separator) >= len(rows[header]) - 1 for cell in row) and number > header:
            raise InputError(f"A quotation mark on line {number} takes in the rows after it. Close or remove it.")
    if rows and separator in (" ", _ALIGNED):
        rows[header] = rows[header][rows[header][0] == "#" :]
        rows = _by_position(text, rows, header)
        aligned = dict(_split(text, _ALIGNED))
        if aligned.get(header) == rows[header]:
            # A space within one cell and a gap in another would otherwise pass for a whole row.
            aligned = _by_position(text, aligned, header)
            rows |= {n: row for n, row in aligned.items() if n > header and len(row) == len(rows[header]) and "" in row}
    if separator == "\t":
        # Editors strip the tabs of empty last cells.
        rows = {number: row + [""] * (len(rows[header]) - len(row)) for number, row in rows.items()}
    return rows, separator


def gslib(text: str, wanted: Wanted) -> Rows | None:
    """The rows of a GSLIB or Geo-EAS file, if it is one: a title, a count, so many names, and the numbers."""
    lines = text.split("\n", 2)
    if (
        len(lines) < 3
        or not (stated := re.fullmatch(r"\s*(\d{1,4})(\s+[-+.\deE]+)*\s*", lines[1]))
        or not int(stated[1])
    ):
        return None
    size, lines = int(stated[1]), text.split("\n")
    names = [line.strip() for line in lines[2 : 2 + size]]
    rows = {
        number: line.replace(",", " ").split()
        for number, line in enumerate(lines[2 + size :], 3 + size)
        if line.strip()
    }
    if not rows or any(re.fullmatch(r"[-+.,\d\s]*|[-+.]?\d[-+.\deE]*\s.*", name) for name in names):
        return None
    # A name may be followed by its units, or by a description.
    names = [
        name
        if wanted.best_row({0: [name]})[1]
        else re.split(r"\s{2,}" if not wanted.best_row({0: name.split()[:1]})[1] else r"\s", name)[0]
        for name in names
    ]
    return {2 + size: names} | rows
