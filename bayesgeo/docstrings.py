"""Parameters that several classes share are described once, and copied into each one's docstring."""

import inspect
import re
from collections.abc import Callable

_PARAMETERS = re.compile(r"\n\nParameters\n-+\n(?P<entries>.*?)(?=\n\n|\Z)", re.DOTALL)
_NEXT_SECTION = re.compile(r"\n\n[\w ]+\n-+\n|\Z")


def _entries(docstring: str) -> dict[str, str]:
    """The entry that describes each parameter. Those that are described together have the same one."""
    section = _PARAMETERS.search(docstring)
    entries = re.split(r"\n(?=\S)", section["entries"]) if section else []
    return {name: entry for entry in entries for name in entry.partition("\n")[0].split(", ")}


def with_parameters_of[Documented: type](source: type) -> Callable[[Documented], Documented]:
    """Complete a class's Parameters section from that of `source`, in the order of the class's signature.

    An entry of the class's own takes the place of the shared one. Put this above any ``@dataclass``.
    """

    def complete(cls: Documented) -> Documented:
        # Under `python -OO` there are no docstrings.
        if not cls.__doc__ or not source.__doc__:
            return cls
        own = inspect.cleandoc(cls.__doc__)
        described = _entries(inspect.cleandoc(source.__doc__)) | _entries(own)
        entries = dict.fromkeys(described[name] for name in inspect.signature(cls).parameters if name in described)
        section = "\n".join(["\n\nParameters", "----------", *entries])
        rest = _PARAMETERS.sub("", own)
        cls.__doc__ = _NEXT_SECTION.sub(lambda following: section + following[0], rest, count=1) + "\n"
        return cls

    return complete
