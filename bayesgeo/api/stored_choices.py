"""A fit's `Choices` as JSON, which gives back every number to its last bit."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesgeo.data.compositions import Composition
from bayesgeo.data.design import Covariate
from bayesgeo.data.indicators import Classes
from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.spread import Bumps, Spread
from bayesgeo.data.supports import Resolution
from bayesgeo.data.transforms import Log, NormalScore, PowerTransform, Transform
from bayesgeo.problem.observation.choices import Choices

_TRANSFORMS = {kind.name: kind for kind in (Transform, Log, PowerTransform, NormalScore, LearnedTransform)}


def _plain(value: Any) -> Any:
    """Turn records into tables and arrays into lists, at any depth."""
    match value:
        case np.ndarray() | np.generic():
            return value.tolist()
        case Transform():
            return {"kind": value.name} | _plain(vars(value))
        case Choices() | Composition() | Classes() | Spread():
            return _plain(vars(value))
        case Covariate() | Resolution() | Bumps():
            return _plain(value._asdict())
        case Mapping():
            return {name: _plain(each) for name, each in value.items()}
        case list() | tuple():
            return [_plain(each) for each in value]
    return value


def to_json(choices: Choices) -> str:
    """Describe some choices. An infinite number is written as Python's `json` writes it: Infinity."""
    return json.dumps(_plain(choices))


def _with_arrays(table: dict[str, Any], *names: str) -> dict[str, Any]:
    return table | {name: np.array(table[name], float) for name in names if table[name] is not None}


def _transform(table: dict[str, Any]) -> Transform:
    kind = _TRANSFORMS[table.pop("kind")]
    if kind is NormalScore:
        table = _with_arrays(table, "levels", "scores") | {"base": _transform(table["base"])}
    return kind(**table)


def _spread(table: dict[str, Any]) -> Spread:
    covariates = [Covariate(**each) for each in table["covariates"]]
    bumps = table["bumps"] and Bumps(**_with_arrays(table["bumps"], *Bumps._fields))
    return Spread(covariates, bumps, *(np.array(table[name], float) for name in ("centre", "lowest", "highest")))


def from_json(text: str) -> Choices:
    """Undo `to_json`."""
    stored = json.loads(text)
    composition = stored["composition"]
    classes = stored["classes"]
    resolution = stored["resolution"]
    return Choices(
        drift_coordinates=stored["drift_coordinates"],
        support_spacing=stored["support_spacing"],
        block_order=stored.get("block_order", "max-min"),
        single_zero=stored.get("single_zero", "goes on"),
        transforms={name: _transform(table) for name, table in stored["transforms"].items()},
        composition=composition and Composition(**composition),
        classes=classes and Classes(**_with_arrays(classes, "coding", "thresholds")),
        covariates={name: Covariate(**table) for name, table in stored["covariates"].items()},
        spread=_spread(stored["spread"]) if stored.get("spread") else None,
        copies=stored["copies"],
        resolution=resolution and Resolution(**_with_arrays(resolution, "cell", "stretches")),
    )
