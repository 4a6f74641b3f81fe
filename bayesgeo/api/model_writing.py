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
    if isinstance(value, Pattern | Mean):
        return _plain(value.rows if isinstance(value, Pattern) else vars(value))
    if isinstance(value, tuple):
        if any(isinstance(x, complex) for row in value if isinstance(row, tuple) for x in row):
            return {"real": np.real(value).tolist(), "imaginary": np.imag(value).tolist()}
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    selector = "prior" if isinstance(value, Prior | LKJ) else "kind"
    return {selector: type(value).__name__} | _plain(vars(value)) if is_dataclass(value) else value


def to_toml(model: ModelDescription) -> str:
    """Describe a model."""
    structures = [
        {"kind": type(structure).__name__} | {key: _plain(x) for key, x in given_fields(structure).items()}
        for structure in model.structures
    ]
    options = {key: _plain(x) for key, x in changed_keywords(model).items()}
    return tomli_w.dumps({"family": type(model).__name__, **options, "structures": structures})
