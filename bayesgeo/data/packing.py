"""The values that a raster's stored numbers stand for: no-data, valid ranges, scale and offset.

The attributes are those of the CF conventions, which rioxarray gives to GDAL's rasters too. xarray moves the ones that
it has applied into a variable's `encoding`, and never applies a valid range.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.errors import InputError, warn

_NO_DATA = ("_FillValue", "missing_value", "fill_value", "nodata")
_SCALING = ("scale_factor", "add_offset", "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max")
_BY_BAND = ("scales", "offsets")

_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
"""What netCDF leaves in cells that were never written, if a variable names no fill value. Bytes have none."""

_DEFAULT_FLOAT_FILL = 9.969209968386869e36


def _numbers(attribute: Any) -> np.ndarray:
    """An attribute's numbers. Some writers store them as text, and GDAL puts a list in braces."""
    if isinstance(attribute, str | bytes):
        text = attribute.decode() if isinstance(attribute, bytes) else attribute
        attribute = text.strip("{}[] ").replace(",", " ").split()
    try:
        return np.atleast_1d(np.array(attribute, float))
    except (TypeError, ValueError):
        return np.empty(0)


def _number(packing: Mapping[Any, Any], name: str, default: float) -> float:
    found = _numbers(packing.get(name, default))
    return float(found[0]) if len(found) else default


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu" or bool((values[np.isfinite(values)] % 1 == 0).all())


def _in_stored_type(numbers: np.ndarray, stored_type: np.dtype, packing: Mapping[Any, Any]) -> np.ndarray:
    """Codes or limits as the stored numbers would have them: rounded to their precision, and with their sign."""
    if stored_type.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.astype(stored_type).astype(float)
    span = 2.0 ** (8 * stored_type.itemsize)
    unsigned = str(packing.get("_Unsigned")).lower()
    if unsigned == "true":
        return np.where(numbers < 0, numbers + span, numbers)
    if unsigned == "false":
        return np.where(numbers >= span / 2, numbers - span, numbers)
    return numbers


def _no_data_numbers(layer: xr.DataArray, stored_type: np.dtype, packing: Mapping[Any, Any]) -> np.ndarray:
    codes = [_numbers(packing[name]) for name in _NO_DATA if packing.get(name) is not None]
    is_from_netcdf = "source" in layer.encoding and "rasterio_dtype" not in layer.encoding
    if stored_type.kind == "f" and stored_type.itemsize >= 4:
        codes.append(np.array([_DEFAULT_FLOAT_FILL]))
    elif is_from_netcdf and "_FillValue" not in packing and stored_type.str[1:] in _DEFAULT_FILL:
        # The default of a signed type is an ordinary number once it is read as unsigned.
        codes.append(np.array([] if "_Unsigned" in packing else [_DEFAULT_FILL[stored_type.str[1:]]], float))
    return _in_stored_type(np.concatenate([np.empty(0), *codes]), stored_type, packing)


def _outside_valid_range(
    layer: xr.DataArray, stored: np.ndarray, values: np.ndarray, stored_type: np.dtype, packing: Mapping[Any, Any]
) -> np.ndarray:
    """CF gives the range in the stored numbers, but some writers give it in the values, as floats."""
    limits = _numbers(layer.attrs.get("valid_range", []))
    if len(limits) != 2:
        limits = np.array([_number(layer.attrs, "valid_min", -np.inf), _number(layer.attrs, "valid_max", np.inf)])
    has_integer_limits = all(np.asarray(layer.attrs[name]).dtype.kind in "iu" for name in _VALID if name in layer.attrs)
    low, high = np.where(np.isfinite(limits), _in_stored_type(limits, stored_type, packing), limits)
    outside = (stored < low) | (stored > high)
    excludes_most = outside.sum() > np.isfinite(stored).sum() / 2

    scale = _number(packing, "scale_factor", 1)
    is_packed = scale != 1 or _number(packing, "add_offset", 0) != 0
    if is_packed and stored_type.kind in "iu" and not has_integer_limits:
        half_step = abs(scale) / 2
        by_value = (values < limits[0] - half_step) | (values > limits[1] + half_step)
        if not _is_whole(limits) or (excludes_most and by_value.sum() < outside.sum()):
            return by_value

    # Arithmetic keeps a variable's attributes and drops its encoding, with any scale that the limits need.
    may_be_converted = layer.encoding.keys().isdisjoint(("dtype", "rasterio_dtype")) and not is_packed
    if may_be_converted and has_integer_limits and not _is_whole(stored) and excludes_most:
        return np.zeros(stored.shape, bool)
    if may_be_converted and excludes_most:
        warn(
            f"Most cells of {layer.name} lie outside its valid range, {low:g} to {high:g}, and count as missing. If "
            "its values were converted, remove that attribute with .drop_attrs(deep=False)."
        )
    return outside


def _signed_as_stated(layer: xr.DataArray) -> np.ndarray:
    """The numbers of a layer, where netCDF-3 has had to store unsigned integers as signed ones."""
    if "_Unsigned" not in layer.attrs or layer.dtype.kind not in "iu":
        return layer.to_numpy()
    bare = xr.Variable(layer.dims, layer.to_numpy(), {"_Unsigned": str(layer.attrs["_Unsigned"]).lower()})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.decode_cf(xr.Dataset({"layer": bare}))["layer"].to_numpy()


def _by_band(layer: xr.DataArray, name: str) -> np.ndarray:
    """Each cell's scale or offset, which rioxarray lists for all of a file's bands if they differ."""
    listed = _numbers(layer.attrs[name])
    if not np.ptp(listed):
        return listed[0]
    band = layer.coords.get("band")
    if band is None or band.dtype.kind not in "iu" or band.min() < 1 or band.max() > len(listed):
        raise InputError(
            f"The bands of this raster have different {name}, and it is not clear which band this is. Select bands "
            "without dropping the coordinate band."
        )
    return band.copy(data=listed[band.to_numpy() - 1]).variable.set_dims(layer.sizes).to_numpy()


def _scaled(layer: xr.DataArray, numbers: np.ndarray) -> np.ndarray:
    """Apply the scale and offset that have not been applied yet."""
    scale = _by_band(layer, "scales") if "scales" in layer.attrs else _number(layer.attrs, "scale_factor", 1)
    offset = _by_band(layer, "offsets") if "offsets" in layer.attrs else _number(layer.attrs, "add_offset", 0)
    if np.all(scale == 1) and np.all(offset == 0):
        return numbers
    if not layer.encoding and not _is_whole(numbers):
        warn(
            f"{layer.name} has a scale or an offset, which was applied, though its numbers are not whole. If they "
            "were scaled already, remove those attributes with .drop_attrs(deep=False)."
        )
    return numbers.astype(float) * scale + offset


def unpacked(layer: xr.DataArray) -> xr.DataArray:
    """A layer's true values, with NaN for no data, whether or not xarray or rioxarray has decoded it in part."""
    if layer.dtype.kind not in "iuf":
        return layer
    packing = layer.encoding | layer.attrs
    stored_type = np.dtype(layer.encoding.get("dtype", layer.encoding.get("rasterio_dtype", layer.dtype)))
    numbers = _signed_as_stated(layer)
    if stored_type.kind not in "iuf" or (layer.dtype.kind in "iu" and stored_type.kind == "f"):
        stored_type = layer.dtype

    applied = {name: value for name, value in layer.encoding.items() if name not in layer.attrs}
    stored = (numbers.astype(float) - _number(applied, "add_offset", 0)) / (_number(applied, "scale_factor", 1) or 1)
    if stored_type.kind in "iu" and not applied.keys().isdisjoint(_SCALING):
        stored = np.rint(stored)

    missing = np.isin(stored, _no_data_numbers(layer, stored_type, packing))
    values = _scaled(layer, np.where(missing, np.nan, numbers) if missing.any() else numbers)
    if not layer.attrs.keys().isdisjoint(_VALID):
        invalid = _outside_valid_range(layer, np.where(missing, np.nan, stored), values, stored_type, packing)
        values = np.where(invalid, np.nan, values) if invalid.any() else values

    used = (*_NO_DATA, *_SCALING, *_VALID, *_BY_BAND)
    result = layer.copy(deep=False, data=values)
    result.attrs = {name: value for name, value in layer.attrs.items() if name not in used}
    result.encoding = {name: value for name, value in layer.encoding.items() if name == "grid_mapping"}
    return result
