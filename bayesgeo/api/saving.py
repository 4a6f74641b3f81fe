"""Writing a fit as one netCDF file. docs/file-formats.md describes the format."""

import json
import os
import warnings
from collections.abc import Hashable
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from bayesgeo.api import stored_choices
from bayesgeo.api.mapping import FitBase
from bayesgeo.api.model_writing import to_toml
from bayesgeo.data import serial
from bayesgeo.errors import listing, warn
from bayesgeo.output.files import atomic
from bayesgeo.problem.observation.choices import Choices

FORMAT = "bayesgeo fit"
FORMAT_VERSION = 2
OWN_ATTRIBUTES = ("format", "format_version", "bayesgeo_version", "model", "choices", "diagnostics")


def _warn_of_taken_names(idata: xr.DataTree) -> None:
    """An error would lose the fit, so what the file has no room for is left out with a warning."""
    taken = [f"the attribute {name!r}" for name in OWN_ATTRIBUTES if name in idata.attrs]
    if "samples" in idata.children:
        taken.append("the group 'samples'")
    if taken:
        warn(f"A saved fit has its own use for {listing(taken)}, so yours is not saved. Rename it in fit.idata.")


def _checksums(group: xr.Dataset) -> dict[Hashable, dict[str, bool]]:
    """The encoding that turns a damaged number into an error on loading."""
    has_numbers = [name for name, array in group.items() if array.dtype.kind in "iuf" and array.ndim and array.size]
    return {name: {"fletcher32": True} for name in has_numbers}


def save(fit: FitBase, choices: Choices, path: str | os.PathLike[str], *, overwrite: bool | None) -> None:
    """See `Fit.save`."""
    if overwrite is None and Path(os.path.expanduser(path)).is_file():
        notice = f"Replacing {path}. Give overwrite=True if that is meant."
        warnings.warn(notice, skip_file_prefixes=(str(Path(__file__).parents[1]),))
    _warn_of_taken_names(fit.idata)

    groups = {node.path: node.to_dataset().drop_encoding() for node in fit.idata.descendants}
    groups["/samples"] = serial.to_dataset(fit.samples)
    encoding = {name: _checksums(group) for name, group in groups.items()}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = fit.idata.attrs | {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesgeo_version": version("bayesgeo"),
        "model": to_toml(fit.model),
        "choices": stored_choices.to_json(choices),
        "diagnostics": json.dumps(asdict(fit.diagnostics)),
    }
    with atomic(path, overwrite=overwrite is not False) as temporary:
        # HDF5 can crash the process when a disk fills under it, so it writes to memory.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
