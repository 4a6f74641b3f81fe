"""Models as TOML text. A description is plain data: reading one never runs code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from bayesgeo.api.families import FAMILIES
from bayesgeo.api.model import Model
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.priors import LKJ, Prior
from bayesgeo.covariance.relations import Relation
from bayesgeo.covariance.structure import Structure
from bayesgeo.data.indicators import Indicators
from bayesgeo.data.means import Mean
from bayesgeo.errors import InputError, check_choice, listing, unknown
from bayesgeo.problem.observation.recoding import BoxCox
from bayesgeo.records import kinds_of

_PRIORS: dict[str, type] = kinds_of(Prior) | {"LKJ": LKJ}
_TRANSFORMS: dict[str, type] = {"BoxCox": BoxCox, "Indicators": Indicators}


def _build(table: Any, selector: str, kinds: Mapping[str, type], nested: Mapping[str, Any] | None = None) -> Any:
    """Make the object that a table describes. Its key `selector` names the class."""
    if not isinstance(table, dict) or selector not in table:
        raise InputError(f"{table!r} needs the key {selector!r}. Set it to one of: {listing(kinds, 20)}.")
    check_choice(selector, table[selector], list(kinds))
    kind, arguments = kinds[table[selector]], {k: x for k, x in table.items() if k != selector}
    for key in arguments.keys() - {field.name for field in fields(kind)}:
        raise unknown(f"{kind.__name__} key", key, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.default is MISSING and field.name not in arguments:
            raise InputError(f"{kind.__name__} needs the key {field.name!r}. Add it.")
    if nested is None:
        return kind(**{key: _priors_in(x) for key, x in arguments.items()})
    return kind(**(arguments | dict(nested)))


def _priors_in(value: Any) -> Any:
    if isinstance(value, list):
        return [_priors_in(each) for each in value]
    if isinstance(value, dict) and value.keys() == {"real", "imaginary"}:
        real, imaginary = as_numbers(value["real"]), as_numbers(value["imaginary"])
        if real is None or imaginary is None or real.shape != imaginary.shape:
            raise InputError("The real and imaginary parts of a sill must be matrices of one size. Check their rows.")
        return real + 1j * imaginary
    return _build(value, "prior", _PRIORS) if isinstance(value, dict) else value


def _transform(value: Any, *, by_variable: bool = False) -> Any:
    """A table is one transform if its `kind` is the name of a class, and otherwise has a key for each variable."""
    if not isinstance(value, dict):
        return value
    if by_variable and value.get("kind") not in list(_TRANSFORMS):
        return {name: _transform(each) for name, each in value.items()}
    return _build(value, "kind", _TRANSFORMS)


def from_toml(text: str) -> Model:
    """Build the model that a description gives."""
    try:
        table: dict[str, Any] = {"family": "LMC"} | tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}.") from None
    nested: dict[str, Any] = {}
    if "structures" in table:
        if not isinstance(table["structures"], list):
            raise InputError("structures must be a list. Start each one with a line [[structures]].")
        nested["structures"] = [_build(each, "kind", kinds_of(Structure)) for each in table["structures"]]
    if isinstance(table.get("cross"), dict) and "prior" in table["cross"]:
        nested["cross"] = _priors_in(table["cross"])
    if isinstance(table.get("mean"), dict):
        nested["mean"] = _build(table["mean"] | {"kind": "Mean"}, "kind", {"Mean": Mean}, {})
    if isinstance(table.get("relations"), list):
        nested["relations"] = [
            _build({"on": None} | each if isinstance(each, dict) else each, "kind", kinds_of(Relation))
            for each in table["relations"]
        ]
    if isinstance(table.get("transform"), dict):
        nested["transform"] = _transform(table["transform"], by_variable=True)
    return _build(table, "family", FAMILIES, nested)


def _supplied() -> dict[str, Path]:
    """The descriptions in models/, which a wheel carries inside the package."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file, or take one of those supplied by its name.

    Examples
    --------
    >>> read_model("intrinsic")
    LMC([Nugget(name='nugget'), Exponential(name='all')], proportional=True)
    """
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        file = _supplied().get(str(path), file)
    try:
        if not (text := file.read_text(encoding="utf-8-sig")).strip():
            raise InputError('The file is empty. Describe a model in it, or use the name "default".')
        return from_toml(text)
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. Give the path of a TOML file, or one of the "
            f"names {listing(_supplied(), 20)}."
        ) from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text, as TOML must be. Save it again in that encoding.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
