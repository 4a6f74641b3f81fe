"""Writing a fit as one netCDF file. docs/file-formats.md describes the format."""

import json
import math
import os
import warnings
from collections.abc import Hashable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from bayesgeo.api import stored_choices, stored_matrices
from bayesgeo.api.mapping import FitBase
from bayesgeo.api.model_writing import to_toml
from bayesgeo.data import serial
from bayesgeo.errors import listing, warn
from bayesgeo.output.files import atomic
from bayesgeo.problem.observation.choices import Choices

FORMAT = "bayesgeo fit"
FORMAT_VERSION = 2
PACKED = "bayesgeo_packed"
OWN_ATTRIBUTES = ("format", "format_version", "bayesgeo_version", "model", "choices", "diagnostics", PACKED)

_LEAST_COMPRESSED_BYTES = 4096
_CHUNK_BYTES = 2**20


def _warn_of_taken_names(idata: xr.DataTree) -> None:
    """An error would lose the fit, so what the file has no room for is left out with a warning."""
    taken = [f"the attribute {name!r}" for name in OWN_ATTRIBUTES if name in idata.attrs]
    if "samples" in idata.children:
        taken.append("the group 'samples'")
    if taken:
        warn(f"A saved fit has its own use for {listing(taken)}, so yours is not saved. Rename it in fit.idata.")


def _encoding(array: xr.Variable) -> dict[str, Any]:
    """How to store an array: with a checksum, which turns damage into an error on loading, and compressed if large."""
    is_large = array.nbytes >= _LEAST_COMPRESSED_BYTES
    compressed = {"fletcher32": True, "shuffle": True, "zlib": True, "complevel": 4}
    if array.dtype.kind == "U" and is_large:
        # HDF5 compresses text only if it is held as characters.
        return compressed | {"dtype": "S1"}
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        return {}
    if not is_large:
        return {"fletcher32": True}
    return compressed | {"chunksizes": _chunk_shape(array)}


def _chunk_shape(array: xr.Variable) -> tuple[int, ...]:
    """Cut along the last axes first. A chunk then holds all the draws of a few entries, whose bytes are alike."""
    shape = []
    room = _CHUNK_BYTES // array.dtype.itemsize
    for length in array.shape:
        pieces = math.ceil(length / room)
        shape.append(math.ceil(length / pieces))
        room //= shape[-1]
    return tuple(shape)


def _encodings(group: xr.Dataset) -> dict[Hashable, dict[str, Any]]:
    return {name: _encoding(array) for name, array in group.variables.items()}


def save(fit: FitBase, choices: Choices, path: str | os.PathLike[str], *, overwrite: bool | None) -> None:
    """See `Fit.save`."""
    if overwrite is None and Path(os.path.expanduser(path)).is_file():
        notice = f"Replacing {path}. Give overwrite=True if that is meant."
        warnings.warn(notice, skip_file_prefixes=(str(Path(__file__).parents[1]),))
    _warn_of_taken_names(fit.idata)

    groups = {}
    packed = {}
    for node in fit.idata.descendants:
        groups[node.path], packed[node.path] = stored_matrices.pack(node.to_dataset().drop_encoding())
    groups["/samples"] = serial.to_dataset(fit.samples)
    tree = xr.DataTree.from_dict(groups)
    encoding = {node.path: _encodings(node.to_dataset(inherit=False)) for node in tree.descendants}
    tree.attrs = fit.idata.attrs | {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesgeo_version": version("bayesgeo"),
        "model": to_toml(fit.model),
        "choices": stored_choices.to_json(choices),
        "diagnostics": json.dumps(asdict(fit.diagnostics)),
        PACKED: json.dumps({name: matrices for name, matrices in packed.items() if matrices}),
    }
    with atomic(path, overwrite=overwrite is not False) as temporary:
        # HDF5 can crash the process when a disk fills under it, so it writes to memory.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
