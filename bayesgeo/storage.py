"""A fit as one netCDF file. docs/file-formats.md describes the format."""

import json
import os
import warnings
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from bayesgeo.data import serial
from bayesgeo.description import from_toml, to_toml
from bayesgeo.errors import InputError
from bayesgeo.fit import Fit
from bayesgeo.inference.diagnostics import Diagnostics
from bayesgeo.output.files import atomic

FORMAT = "bayesgeo fit"
FORMAT_VERSION = 1
_OWN_ATTRIBUTES = ("format", "format_version", "bayesgeo_version", "model", "diagnostics")


def save(fit: Fit, path: str | os.PathLike[str], *, overwrite: bool | None) -> None:
    """See `Fit.save`."""
    if overwrite is None and Path(os.path.expanduser(path)).is_file():
        notice = f"Replacing {path}. Give overwrite=True if that is meant."
        warnings.warn(notice, skip_file_prefixes=(os.path.dirname(__file__),))
    groups = {node.path: node.to_dataset().drop_encoding() for node in fit.idata.descendants}
    groups["/samples"] = serial.to_dataset(fit.samples)
    # Checksums turn a damaged number into an error on loading.
    encoding = {
        group: {name: {"fletcher32": True} for name, x in data.items() if x.dtype.kind in "iuf" and x.ndim and x.size}
        for group, data in groups.items()
    }
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = fit.idata.attrs | {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesgeo_version": version("bayesgeo"),
        "model": to_toml(fit.model),
        "diagnostics": json.dumps(asdict(fit.diagnostics)),
    }
    with atomic(path, overwrite=overwrite is not False) as temporary:
        # HDF5 can crash the process when a disk fills under it, so it writes to memory.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))


def _text_labels(group: xr.Dataset) -> xr.Dataset:
    return group.assign_coords({name: x.astype(str) for name, x in group.coords.items() if x.dtype.kind in "OT"})


def _restore(tree: xr.DataTree) -> Fit:
    groups = {node.path: _text_labels(node.to_dataset().load()) for node in tree.descendants}
    samples = serial.from_dataset(groups.pop("/samples"))
    diagnostics = Diagnostics(**json.loads(tree.attrs["diagnostics"]))
    idata = xr.DataTree.from_dict(groups)
    idata.attrs = {name: x for name, x in tree.attrs.items() if name not in _OWN_ATTRIBUTES}
    fit = Fit(from_toml(tree.attrs["model"]), samples, idata, diagnostics)
    if tuple(groups["/posterior"]["variate"].to_numpy()) != fit._survey.observations.variables:
        raise ValueError("its posterior and its samples have different variables")
    return fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. The file holds only numbers and text, and runs no code."""
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    remedy = "Give a file written by fit.save; if this is one, copy it again or refit."
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            written = tree.attrs.get("format_version") if tree.attrs.get("format") == FORMAT else None
            if written == FORMAT_VERSION:
                return _restore(tree)
    except Exception as error:  # HDF5 and its wrappers fail in many ways on a damaged file.
        raise InputError(f"{path} is cut short, damaged, or not a saved fit ({error}). {remedy}") from None
    if written is None:
        raise InputError(f"{path} is a netCDF file, but not a saved fit. {remedy}")
    raise InputError(
        f"{path} has format version {written}, and this bayesgeo reads up to {FORMAT_VERSION}. Upgrade bayesgeo."
    )
