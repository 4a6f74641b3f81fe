"""The style and the scripts that go inside a report, so that it needs no other file and no network."""

import base64
import gzip
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from plotly.offline import get_plotlyjs


class Assets(NamedTuple):
    """`plotly` is packed. `hashes` names it and `script` to the Content-Security-Policy, so that nothing else runs."""

    style: str
    script: str
    plotly: str
    hashes: str


def read(name: str) -> str:
    """One of the report's files."""
    return files(__package__).joinpath(name).read_text("utf-8")


def packed(data: bytes) -> str:
    """Gzip in base64, which `report.js` unpacks. It is small, and no user's text in it can end its element."""
    return base64.b64encode(gzip.compress(data, compresslevel=6, mtime=0)).decode()


def _hash_source(script: str) -> str:
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


@cache
def assets() -> Assets:
    """What every report holds."""
    script = read("report.js")
    plotly = get_plotlyjs()
    return Assets(read("report.css"), script, packed(plotly.encode()), f"{_hash_source(script)} {_hash_source(plotly)}")
