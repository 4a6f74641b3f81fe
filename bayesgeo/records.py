"""Frozen dataclasses as plain data, for printing and saving them."""

from dataclasses import fields
from typing import Any


def given_fields(record: Any) -> dict[str, Any]:
    """The fields that are not None, in the order of the constructor's arguments."""
    ordered = sorted(fields(record), key=lambda field: field.kw_only is True)
    values = {field.name: getattr(record, field.name) for field in ordered}
    return {name: value for name, value in values.items() if value is not None}


def changed_keywords(record: Any) -> dict[str, Any]:
    """The keyword-only fields that differ from their defaults."""
    keywords = [field for field in fields(record) if field.kw_only]
    return {field.name: value for field in keywords if (value := getattr(record, field.name)) != field.default}


def as_call(record: Any) -> str:
    """The call that would make this record, such as ``Block(size=(10.0,))``."""
    arguments = ", ".join(f"{name}={value!r}" for name, value in given_fields(record).items())
    return f"{type(record).__name__}({arguments})"


def kinds_of(base: type) -> dict[str, type]:
    """Every class that derives from `base`, by its name."""
    kinds: dict[str, type] = {}
    children: list[type] = base.__subclasses__()
    for kind in children:
        kinds[kind.__name__] = kind
        kinds |= kinds_of(kind)
    return kinds
