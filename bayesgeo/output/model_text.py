"""A model's settings, as text for a page or a notebook."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.analysis.seriation import are_many
from bayesgeo.covariance.structure import Structure
from bayesgeo.records import changed_keywords, given_fields


def structure_table(structures: Sequence[Structure]) -> pd.DataFrame:
    """A row for each structure, with its kind and what the user set."""
    table = {}
    for structure in structures:
        given = [_setting(name, value) for name, value in given_fields(structure).items() if name != "name"]
        table[structure.name] = {"kind": type(structure).__name__, "settings": ", ".join(given) or "default priors"}
    return pd.DataFrame.from_dict(table, orient="index")


def _setting(name: str, value: Any) -> str:
    """A setting as it would be typed, but only the size of a large matrix."""
    is_matrix = isinstance(value, tuple | list | np.ndarray) and np.ndim(np.array(value, object)) == 2
    if is_matrix and are_many(len(value)):
        return f"{name} fixed, {len(value)} by {len(value[0])}"
    return f"{name}={value!r}"


def option_texts(model: Any) -> list[str]:
    """Each keyword argument of a model that is not at its default, as it would be typed."""
    return [f"{name}={value!r}" for name, value in changed_keywords(model).items()]
