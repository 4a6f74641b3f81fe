"""What a report's sections are made of, and how each part is handed to the page's template."""

import base64
import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from bayesgeo import markup
from bayesgeo.errors import InputError, ReliabilityWarning

_DOTS_PER_INCH = 130


class Captioned(NamedTuple):
    figure: Figure
    caption: str


class Plate(NamedTuple):
    """A static copy of some layers of the interactive map, for paper and for a reader with no scripts."""

    figure: Figure
    caption: str


class Heading(NamedTuple):
    title: str


class Explorer(NamedTuple):
    """The interactive map: its packed `description` and `values`, and any `remark` on what it leaves out."""

    description: str
    values: str
    remark: str


class Folded(NamedTuple):
    """A long table, which shows only its title until the reader opens it."""

    table: pd.DataFrame
    title: str


type Part = str | pd.DataFrame | Folded | Captioned | Plate | Heading | Explorer
"""A paragraph, a table, a figure, a heading within a section, or the interactive map."""


@dataclass
class Section:
    """A title, and its parts as the page's template takes them."""

    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        return [part["note"] for part in self.parts if "note" in part]

    @classmethod
    def joining(cls, title: str, pieces: Iterable["Section"]) -> "Section":
        """Several sections as one, with each note only once."""
        whole = cls(title)
        for piece in pieces:
            whole.parts += [part for part in piece.parts if part.get("note") not in whole.notes]
        return whole


def _rendered(part: Part) -> dict[str, Any]:
    """A part, as the page's template takes it."""
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, pd.DataFrame):
        return {"table": markup.table(part)}
    if isinstance(part, Folded):
        return {"folded": markup.table(part.table), "summary": part.title}
    if isinstance(part, Heading):
        return {"heading": part.title}
    if isinstance(part, Explorer):
        return {"explorer": part}
    image = io.BytesIO()
    part.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    plt.close(part.figure)
    return {
        "plate" if isinstance(part, Plate) else "image": base64.b64encode(image.getvalue()).decode(),
        "width": round(90 * part.figure.get_figwidth()),
        "height": round(90 * part.figure.get_figheight()),
        "caption": part.caption,
    }


def section_of(title: str, parts: Iterable[Part], *, essential: bool = False) -> Section:
    """Run a generator of parts. What does not apply to this fit, and any warning, becomes a note on the page."""
    section = Section(title)
    with warnings.catch_warnings(record=True, action="always", category=ReliabilityWarning) as caught, plt.ioff():
        try:
            section.parts.extend(map(_rendered, parts))
        except InputError as error:
            if essential:
                raise
            section.parts.append({"note": f"Not shown. {error}"})
    notes = dict.fromkeys(str(each.message) for each in caught if each.category is ReliabilityWarning)
    section.parts[:0] = [{"note": note} for note in notes]
    return section
