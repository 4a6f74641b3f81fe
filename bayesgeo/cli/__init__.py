"""The `bayesgeo` command."""

from bayesgeo.cli.entry import main

__all__ = ["main"]
