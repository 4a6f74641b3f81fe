"""A model as the TOML text that `read_model` reads."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import tomli_w

from bayesgeo.api.description import ModelDescription
from bayesgeo.covariance.patterns import Pattern
from bayesgeo.covariance.priors import LKJ, Prior
from bayesgeo.data.means import Mean
from bayesgeo.records import changed_keywords, given_fields


def _plain(value: Any) -> Any:
    """Turn objects and complex matrices into tables, and tuples into lists."""
    if isinstance(value, Pattern):
        return _plain(value.rows)
    if isinstance(value, Mean):
        return _plain(vars(value))
    if _is_complex_matrix(value):
        return {"real": np.real(value).tolist(), "imaginary": np.imag(value).tolist()}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Mapping):
        # TOML has no null.
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if is_dataclass(value):
        selector = "prior" if isinstance(value, Prior | LKJ) else "kind"
        return {selector: type(value).__name__} | _plain(vars(value))
    return value


def _is_complex_matrix(value: Any) -> bool:
    if not isinstance(value, tuple):
        return False
    rows = [row for row in value if isinstance(row, tuple)]
    return any(isinstance(entry, complex) for row in rows for entry in row)


def to_toml(model: ModelDescription) -> str:
    """Describe a model."""
    structures = [
        {"kind": type(structure).__name__} | _plain(given_fields(structure)) for structure in model.structures
    ]
    options = {key: _plain(value) for key, value in changed_keywords(model).items()}
    return tomli_w.dumps({"family": type(model).__name__, **options, "structures": structures})
