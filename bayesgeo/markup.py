"""Short displays for notebooks. All text is escaped."""

from html import escape
from typing import Any

import pandas as pd


def _cell(value: Any) -> Any:
    if pd.isna(value):
        return ""
    return figure(value) if isinstance(value, float) else value


def table(frame: pd.DataFrame) -> str:
    """A table with a few significant digits."""
    cells = frame.astype(object).map(_cell)
    with pd.option_context("display.max_colwidth", None):
        return cells.to_html(border=0, escape=True, index_names=False)


def figure(number: float) -> str:
    """Three significant digits, or all those before the point."""
    if 100 <= abs(number) < 1e9:
        return f"{number:,.0f}"
    # Adding zero turns -0 into 0.
    return f"{number + 0:.3g}"


def display(title: str, *parts: str | pd.DataFrame) -> str:
    """A title above paragraphs and tables. The classes keep notebooks from reading a $ as mathematics."""
    body = "".join(f"<p>{escape(part)}</p>" if isinstance(part, str) else table(part) for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(title)}</strong>{body}</div>'
