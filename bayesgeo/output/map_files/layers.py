"""What the formats share: a result as named layers, or as a table with a row for each target."""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from bayesgeo.data.foreign import crs_of
from bayesgeo.errors import InputError
from bayesgeo.output.files import SideFiles, move_into_place
from bayesgeo.output.result_axes import axes_of

_FIELDS_WITH_UNITS = ("mean", "sd", "median", "lower", "upper", "realisation")
_NAMED_FIRST = ("variate", "structure", "category")
_TARGET_LABELS = ("point", "region", "point_label", "region_label")


class Layer(NamedTuple):
    """One field of one variable, such as "zinc median". `notes` holds what else a reader must know of it."""

    name: str
    field: str
    units: str
    values: xr.DataArray
    notes: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Maps:
    """A result that is to be written, and its coordinates in the order x, y, z, time."""

    result: xr.Dataset
    axes: Sequence[xr.DataArray]

    @classmethod
    def of(cls, result: xr.Dataset | xr.DataArray) -> "Maps":
        if isinstance(result, xr.DataArray):
            result = result.to_dataset(name=result.name or "value").assign_attrs(result.attrs)
        axes = axes_of(result) if isinstance(result, xr.Dataset) else []
        if not any(axis.ndim for axis in axes):
            raise InputError(
                "write_maps takes what predict, components, simulate and the like return, at several targets."
            )
        return cls(result, axes)

    def computed(self) -> "Maps":
        """The same maps in memory. One task gives all the fields of a lazy result, so they are computed together."""
        return Maps.of(self.result.compute())

    @property
    def crs(self) -> CRS | None:
        return crs_of(self.result)

    @property
    def target_dims(self) -> list[Hashable]:
        """The dimensions along which the targets lie, with that of x last."""
        return list(dict.fromkeys(dim for axis in reversed(self.axes) for dim in axis.dims))

    @property
    def notes(self) -> dict[str, str | float]:
        """The result's attributes, as the text and numbers that any format can hold."""
        return {str(name): _plain(value) for name, value in self.result.attrs.items() if value is not None}

    def check_layer_count(self, kept: Sequence[Hashable], most: int) -> None:
        """Refuse more layers than a format takes, if each has the `kept` dimensions."""
        number = sum(
            prod(size for dim, size in field.sizes.items() if dim not in kept) for field in self.result.values()
        )
        if number > most:
            raise InputError(f"That would be {number:,.0f} layers, and this format takes {most:,}. Select fewer.")

    def layers(self, kept: Sequence[Hashable]) -> list[Layer]:
        """A layer for each field and each of its labels, with only the `kept` dimensions."""
        layers = list(self._each_layer(kept))
        if not layers:
            raise InputError("This selection has no values at the targets. Select a field such as the mean.")
        return layers

    def _each_layer(self, kept: Sequence[Hashable]) -> Iterator[Layer]:
        for field, array in self.result.items():
            if set(array.dims).isdisjoint(kept):
                continue
            split_dims = [dim for dim in array.dims if dim not in kept]
            for index in np.ndindex(*(array.sizes[dim] for dim in split_dims)):
                values = array.isel(dict(zip(split_dims, index, strict=True)))
                has_no_threshold = field == "exceedance" and values.isnull().all()
                if not has_no_threshold:
                    yield self._layer(str(field), values, split_dims)

    def _layer(self, field: str, values: xr.DataArray, split_dims: Sequence[Hashable]) -> Layer:
        scalars = {name: coord for name, coord in values.coords.items() if not coord.ndim}
        labels = [_label(scalars[dim]) for dim in dict.fromkeys([*_NAMED_FIRST, *split_dims]) if dim in scalars]
        units = scalars["units"].item() if field in _FIELDS_WITH_UNITS and "units" in scalars else ""
        notes: dict[str, Any] = {}
        if field == "exceedance" and "threshold" in scalars:
            notes["threshold"] = scalars["threshold"].item()
        if field == "most_likely" and "category" in self.result.dims:
            notes["classes"] = _plain(self.result["category"].to_numpy())
        return Layer(" ".join([*labels, field]), field, units, values.drop_vars(list(scalars)), notes)

    def table(self, reserved: Sequence[str] = ("fid", "geom", "geometry")) -> pd.DataFrame:
        """A row for each target that is not masked: its label and coordinates, and then the layers.

        No layer takes one of the `reserved` names.
        """
        dims = self.target_dims
        template = xr.broadcast(*self.axes)[0]

        def column(values: xr.DataArray) -> np.ndarray:
            return values.broadcast_like(template).transpose(*dims).to_numpy().ravel()

        labels = [self.result[name] for name in _TARGET_LABELS if name in dims or name in self.result.coords]
        places = pd.DataFrame({str(each.name): column(each) for each in [*labels, *self.axes]})
        layers = self.layers(dims)
        names = distinct([layer.name for layer in layers], [*places, *reserved])
        values = pd.DataFrame({name: column(layer.values) for name, layer in zip(names, layers, strict=True)})
        table = pd.concat([places, values], axis=1)
        return table if labels else table[values.notna().any(axis=1)]


class MapFormat(NamedTuple):
    """One kind of file that maps can be written to.

    Attributes
    ----------
    check
        Refuses maps that the format cannot hold. It reads no values, since they may not be computed yet.
    write
        Writes the maps, and any side files, to a path of the final name in an empty folder.
    side_files
        Those that the writer or another program may have put beside such a file.
    guards_side_files
        Whether replacing one of them needs `overwrite`, because it could be the user's own.
    packages
        The optional packages that it needs.
    install
        Puts the finished file in the place of its target.
    """

    check: Callable[[Maps], None]
    write: Callable[[Maps, Path], None]
    side_files: SideFiles
    guards_side_files: bool = False
    packages: Sequence[str] = ()
    install: Callable[[Path, Path], None] = move_into_place


def with_endings(path: Path, *endings: str) -> list[Path]:
    """The paths that add each ending to a file's whole name."""
    return [path.with_name(path.name + ending) for ending in endings]


def distinct(names: Iterable[str], taken: Iterable[object] = ()) -> list[str]:
    """Number each name that would clash with an earlier or a taken one. Some formats ignore case, so this does too."""
    seen = {str(name).lower() for name in taken}
    found = []
    for name in names:
        candidate = name
        number = 1
        while candidate.lower() in seen:
            number += 1
            candidate = f"{name}_{number}"
        seen.add(candidate.lower())
        found.append(candidate)
    return found


def _label(coord: xr.DataArray) -> str:
    """A name as it is, and a number or a date after the name of its dimension."""
    value = pd.Timestamp(coord.to_numpy()[()]) if coord.dtype.kind == "M" else coord.item()
    return value if isinstance(value, str) else f"{coord.name} {value}"


def _plain(value: Any) -> str | float:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | float):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    return json.dumps(value, ensure_ascii=False, default=str)
