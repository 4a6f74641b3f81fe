"""Packages that only some users need."""

import importlib
from typing import Any

from bayesgeo.errors import MissingExtraError


def need(module: str, purpose: str, extra: str = "gis") -> Any:
    """Import a module, or say which extra installs it. `purpose` starts the message, as in "A GeoTIFF"."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(f'{purpose} needs {module}. Install it with: pip install "bayesgeo[{extra}]"') from None
