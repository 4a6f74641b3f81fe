"""The zip archive that holds the parts of an .xlsx or .xlsb workbook (ECMA-376 part 2)."""

import posixpath
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree
from zipfile import ZipFile


class Link(NamedTuple):
    """A relationship: the last word of its type, such as "styles", and the part to which it leads."""

    kind: str
    part: str


class Package:
    """A workbook's parts, which may have any names, in any letter case."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._entries = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        usual = "xl/workbook.bin" if "xl/workbook.bin" in self._entries else "xl/workbook.xml"
        self.workbook = _part_of_kind("officeDocument", self._links_from("")) or usual
        self._links = self._links_from(self.workbook)
        self.styles = _part_of_kind("styles", self._links) or usual.replace("workbook", "styles")

    def read(self, part: str) -> bytes:
        """The content of a part, which is empty if there is no such part."""
        entry = self._entries.get(part.lower()) or self._entries.get(unquote(part).lower())
        return self._archive.read(entry) if entry else b""

    def read_linked(self, link_id: str) -> bytes:
        """The content of a part to which the workbook refers, such as a sheet."""
        return self.read(self._links[link_id].part)

    def _links_from(self, part: str) -> dict[str, Link]:
        folder, name = posixpath.split(part)
        content = self.read(posixpath.join(folder, "_rels", f"{name}.rels"))
        links = {}
        for element in ElementTree.fromstring(content) if content else ():
            target = posixpath.normpath(posixpath.join(folder, element.attrib["Target"]))
            links[element.attrib["Id"]] = Link(posixpath.basename(element.get("Type", "")), target.lstrip("/"))
        return links


def _part_of_kind(kind: str, links: dict[str, Link]) -> str | None:
    return next((link.part for link in links.values() if link.kind == kind), None)
