"""Models as TOML text. A description is plain data: reading one never runs code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from bayesgeo.api.families import FAMILIES
from bayesgeo.api.model import Model
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.priors import LKJ, Prior
from bayesgeo.covariance.relations import Relation
from bayesgeo.covariance.structure import Structure
from bayesgeo.data.indicators import Indicators
from bayesgeo.data.means import Mean
from bayesgeo.errors import InputError, check_choice, listing, unknown
from bayesgeo.problem.observation.recoding import BoxCox, NormalScores
from bayesgeo.records import kinds_of

_PRIORS: dict[str, type] = kinds_of(Prior) | {"LKJ": LKJ}
_TRANSFORMS: dict[str, type] = {"BoxCox": BoxCox, "NormalScores": NormalScores, "Indicators": Indicators}


def _class_and_arguments(table: Any, selector: str, kinds: Mapping[str, type]) -> tuple[type, dict[str, Any]]:
    """The class that a table names under its key `selector`, and the table's other keys, which must suit it."""
    if not isinstance(table, dict) or selector not in table:
        raise InputError(f"{table!r} needs the key {selector!r}. Set it to one of: {listing(kinds, 20)}.")
    check_choice(selector, table[selector], list(kinds))
    kind = kinds[table[selector]]
    arguments = {key: value for key, value in table.items() if key != selector}

    known_keys = [field.name for field in fields(kind)]
    for key in arguments:
        if key not in known_keys:
            raise unknown(f"{kind.__name__} key", key, known_keys)
    for field in fields(kind):
        if field.default is MISSING and field.name not in arguments:
            raise InputError(f"{kind.__name__} needs the key {field.name!r}. Add it.")
    return kind, arguments


def _build(table: Any, selector: str, kinds: Mapping[str, type]) -> Any:
    """Make the object that a table describes, whose arguments may hold priors and complex matrices."""
    kind, arguments = _class_and_arguments(table, selector, kinds)
    return kind(**{key: _setting(value) for key, value in arguments.items()})


def _setting(value: Any) -> Any:
    """A value with each table in it made into a prior or a complex matrix."""
    if isinstance(value, list):
        return [_setting(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"real", "imaginary"}:
        return _complex_matrix(value)
    return _build(value, "prior", _PRIORS)


def _complex_matrix(table: Mapping[str, Any]) -> np.ndarray:
    real = as_numbers(table["real"])
    imaginary = as_numbers(table["imaginary"])
    if real is None or imaginary is None or real.shape != imaginary.shape:
        raise InputError("The real and imaginary parts of a sill must be matrices of one size. Check their rows.")
    return real + 1j * imaginary


def _structures(tables: Any) -> list[Structure]:
    if not isinstance(tables, list):
        raise InputError("structures must be a list. Start each one with a line [[structures]].")
    return [_build(table, "kind", kinds_of(Structure)) for table in tables]


def _mean(table: dict[str, Any]) -> Mean:
    """The tables inside a mean are by variable, and hold no priors."""
    _, arguments = _class_and_arguments(table | {"kind": "Mean"}, "kind", {"Mean": Mean})
    return Mean(**arguments)


def _relation(table: Any) -> Relation:
    if isinstance(table, dict):
        # TOML has no null, so on=None is written by leaving the key out.
        table = {"on": None} | table
    return _build(table, "kind", kinds_of(Relation))


def _transforms(table: dict[str, Any]) -> Any:
    """A table is one transform if its `kind` is the name of a class, and otherwise has a key for each variable."""
    if table.get("kind") in list(_TRANSFORMS):
        return _transform(table)
    return {variable: _transform(value) for variable, value in table.items()}


def _transform(value: Any) -> Any:
    return _build(value, "kind", _TRANSFORMS) if isinstance(value, dict) else value


def _objects_in(table: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a model that are written as tables. The model itself checks those of any other type."""
    objects: dict[str, Any] = {}
    if "structures" in table:
        objects["structures"] = _structures(table["structures"])
    if isinstance(table.get("cross"), dict) and "prior" in table["cross"]:
        objects["cross"] = _setting(table["cross"])
    if isinstance(table.get("mean"), dict):
        objects["mean"] = _mean(table["mean"])
    if isinstance(table.get("relations"), list):
        objects["relations"] = [_relation(relation) for relation in table["relations"]]
    if isinstance(table.get("transform"), dict):
        objects["transform"] = _transforms(table["transform"])
    return objects


def from_toml(text: str) -> Model:
    """Build the model that a description gives."""
    try:
        table: dict[str, Any] = {"family": "LMC"} | tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}.") from None
    objects = _objects_in(table)
    family, arguments = _class_and_arguments(table, "family", FAMILIES)
    return family(**(arguments | objects))


def _supplied() -> dict[str, Path]:
    """The descriptions in models/, which a wheel carries inside the package."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file, or take one of those supplied by its name.

    Parameters
    ----------
    path
        A TOML file or, if there is no such file, the name of a supplied model, such as "default", "log" or
        "anisotropic".

    Returns
    -------
    LMC, BMC or LCCM
        The model that the file describes, ready to be fitted.

    Examples
    --------
    >>> read_model("intrinsic")
    LMC([Nugget(name='nugget'), Exponential(name='all')], proportional=True)
    """
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        file = _supplied().get(str(path), file)
    try:
        text = file.read_text(encoding="utf-8-sig")
        if not text.strip():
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
