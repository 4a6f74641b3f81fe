"""Numbers in the sentences of a report: each estimate with its interval, and no more digits than it deserves."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesgeo import markup


class Finding(NamedTuple):
    """A question that a client would ask, and the paragraphs that answer it.

    `link` leads to the interactive map: its text, and the subject and the start of the name of the layer to open.
    """

    title: str
    sentences: list[str]
    link: tuple[str, str, str] | None = None


class Estimate(NamedTuple):
    """A posterior median and its 90% interval. The three are equal if there is one draw, or the value was fixed."""

    median: float
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: ArrayLike) -> "Estimate":
        return cls(*np.quantile(np.asarray(draws), [0.5, 0.05, 0.95]).tolist())

    @property
    def has_interval(self) -> bool:
        return self.upper - self.lower > 1e-9 * abs(self.median)

    @property
    def holds_zero(self) -> bool:
        return self.lower <= 0 <= self.upper

    def text(self, written: Callable[[float], str], unit: str = "") -> str:
        """Such as "1.3 km (0.9 to 2.1)"."""
        median = with_unit(written(self.median), unit)
        return f"{median} ({written(self.lower)} to {written(self.upper)})" if self.has_interval else median


def with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".strip()


def amount(number: float) -> str:
    """Three significant digits."""
    return markup.figure(float(f"{number:.3g}"))


def rough(number: float) -> str:
    """Two significant digits."""
    return markup.figure(float(f"{number:.2g}"))


def percent(fraction: float) -> str:
    """A whole percentage, which never rounds a little to none or most to all."""
    if 0 < fraction < 0.01:
        return "under 1%"
    if 0.99 < fraction < 1:
        return "over 99%"
    return f"{fraction:.0%}"


def chance(probability: float) -> str:
    """Like `percent`, but a prediction is never called certain."""
    return percent(float(np.clip(probability, 1e-3, 1 - 1e-3)))


def coefficient(correlation: float) -> str:
    return f"{correlation:.2f}".replace("-", "\N{MINUS SIGN}")


def joined(items: Iterable[object], most: int = 12) -> str:
    """Write "a, b and c", and count what does not fit."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts[most:] = [f"{len(texts) - most} more"]
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last


def position(axis: xr.DataArray, value: np.generic) -> str:
    """Such as "z = 12.5 m", or "day = 2024-03-01"."""
    if value.dtype.kind == "M":
        return f"{axis.name} = {np.datetime_as_string(np.asarray(value), unit='auto')}"
    return with_unit(f"{axis.name} = {value:.8g}", axis_unit(axis))


def axis_unit(axis: xr.DataArray) -> str:
    return axis.attrs.get("units", "").replace("_", " ")


def limit_text(prediction: xr.Dataset) -> str:
    """The threshold of one variable's prediction, such as "0.8 mg/kg"."""
    return with_unit(f"{prediction['threshold'].item():.10g}", prediction["units"].item())
