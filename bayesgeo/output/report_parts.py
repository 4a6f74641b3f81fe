"""What a report's sections are made of, and how each part is handed to the page's template."""

import base64
import io
import warnings
from collections.abc import Iterator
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


class Folded(NamedTuple):
    """A long table, which shows only its title until the reader opens it."""

    table: pd.DataFrame
    title: str


type Part = str | pd.DataFrame | Folded | Captioned
"""A paragraph, a table, or a figure."""


@dataclass
class Section:
    """A title, and its parts as the page's template takes them."""

    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)


def _rendered(part: Part) -> dict[str, Any]:
    """A part, as the page's template takes it."""
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, pd.DataFrame):
        return {"table": markup.table(part)}
    if isinstance(part, Folded):
        return {"folded": markup.table(part.table), "summary": part.title}
    image = io.BytesIO()
    part.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    plt.close(part.figure)
    return {
        "image": base64.b64encode(image.getvalue()).decode(),
        "width": round(90 * part.figure.get_figwidth()),
        "caption": part.caption,
    }


def section_of(title: str, parts: Iterator[Part], *, essential: bool = False) -> Section:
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
