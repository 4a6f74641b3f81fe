"""From the bytes of a text file to its characters."""

import codecs
import re
from typing import NamedTuple

import charset_normalizer

from bayesgeo.errors import InputError
from bayesgeo.reading.names import Wanted

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030", "cp949", "cp950")
_CODE_PAGES = (*_WINDOWS_CODE_PAGES, "mac_roman", "cp850")
_DOS_END_OF_FILE = "\x1a"


class Decoded(NamedTuple):
    """A file's text, with plain line ends, and its code page if that had to be guessed."""

    text: str
    guessed_code_page: str | None


def decode(data: bytes, encoding: str | None, wanted: Wanted) -> Decoded:
    """Decode as the user or the file says, or else as UTF-8, or else in the code page that spells the wanted names."""
    stated = encoding or _evident_encoding(data)
    text = _decoded(data, stated or "utf-8")
    guessed = None
    if text is None:
        if stated:
            raise InputError(f"The file is not valid {stated}. It may be cut short, or need another encoding=.")
        guessed = next(name for name in _likely_code_pages(data, wanted) if _decoded(data, name) is not None)
        text = data.decode(guessed).removeprefix("\ufeff")
    if "\0" in text[:10_000]:
        raise InputError("The file is not text, nor in a format that is known here. Save it as CSV or Excel.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text.removesuffix(_DOS_END_OF_FILE), guessed)


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError:
        return None
    except LookupError:
        raise InputError(f'encoding={encoding!r} is not known. Give a name such as "utf-8" or "cp1252".') from None


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:400]
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _likely_code_pages(data: bytes, wanted: Wanted) -> list[str]:
    """The code pages, with those first that spell the most of the wanted names."""
    start = data[:100_000]
    detected = []
    # Western text has lone accented letters. Detection is unreliable on so few, and good on whole words.
    if re.search(rb"[\x80-\xff]{3}", start):
        detected = [match.encoding for match in charset_normalizer.from_bytes(start, cp_isolation=list(_CODE_PAGES))]

    def names_spelt(code_page: str) -> int:
        text = data[:20_000].decode(code_page, "replace").casefold()
        return sum(name.casefold() in text for name in wanted.every)

    return sorted(dict.fromkeys([*detected, *_CODE_PAGES]), key=names_spelt, reverse=True)
