"""The coordinates of a result that say where and when its targets lie."""

import xarray as xr


def is_time(coord: xr.DataArray) -> bool:
    return coord.attrs.get("axis") == "T"


def axes_of(result: xr.Dataset) -> list[xr.DataArray]:
    """In the order x, y, z, time. A slice has a scalar among them."""
    axes = [coord for coord in result.coords.values() if "axis" in coord.attrs]
    return sorted(axes, key=lambda coord: (is_time(coord), coord.attrs["axis"]))
