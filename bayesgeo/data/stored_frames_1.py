"""The table in a fit of format 1: its index and then its columns, each as one variable with a note."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data.stored_cells import decode_zone


def _zone(text: str) -> Any:
    """A zone was stored as whatever it prints, which for those of dateutil is not a name."""
    offset = re.fullmatch(r"tzoffset\(.*, (-?\d+)\)", text)
    if offset:
        return decode_zone({"seconds": int(offset[1])})
    zone_file = re.fullmatch(r"tzfile\('.*zoneinfo/(.*)'\)", text)
    return decode_zone({"name": zone_file[1] if zone_file else text})


def _column(array: np.ndarray, note: dict[str, Any]) -> pd.Series:
    if "categories" in note:
        return pd.Series(pd.Categorical.from_codes(array, note["categories"], note["ordered"]))
    if "json" in note:
        cells = [json.loads(cell) for cell in array]
        try:
            return pd.Series(cells, dtype=note["dtype"])
        except (TypeError, ValueError, NotImplementedError):  # Not every type can be built from its name.
            return pd.Series(cells)
    series = pd.Series(array.astype(note["dtype"]))
    if "zone" in note:
        return series.dt.tz_localize("UTC").dt.tz_convert(_zone(note["zone"]))
    return series


def decode(dataset: xr.Dataset, description: dict[str, Any]) -> pd.DataFrame:
    """The user's table."""
    stored = [
        _column(dataset[f"column_{number}"].to_numpy(), note).rename(note["name"])
        for number, note in enumerate(description["columns"])
    ]
    levels = stored[: description["index_levels"]]
    columns = stored[description["index_levels"] :]
    frame = pd.concat(columns, axis=1, ignore_index=True)
    frame.columns = pd.Index([column.name for column in columns])
    frame.index = pd.Index(levels[0]) if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return frame
