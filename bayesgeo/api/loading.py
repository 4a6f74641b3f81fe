"""Reading a saved fit. docs/file-formats.md describes the format."""

import json
import os
from pathlib import Path

import xarray as xr

from bayesgeo.api import stored_choices, stored_matrices
from bayesgeo.api.description import problem_of
from bayesgeo.api.fit import Fit
from bayesgeo.api.model_reading import from_toml
from bayesgeo.api.saving import FORMAT, FORMAT_VERSION, OWN_ATTRIBUTES, PACKED
from bayesgeo.data import serial
from bayesgeo.errors import InputError
from bayesgeo.inference.diagnostics import Diagnostics
from bayesgeo.problem.observation.choices import FORMAT_1


def _text_labels(group: xr.Dataset) -> xr.Dataset:
    """Give labels NumPy's text type, which they had when they were saved."""
    labels = {name: coord.astype(str) for name, coord in group.coords.items() if coord.dtype.kind in "OT"}
    return group.assign_coords(labels)


def _restore(tree: xr.DataTree) -> Fit:
    """Build the fit that an open file holds."""
    groups = {node.path: _text_labels(node.to_dataset().load()) for node in tree.descendants}
    for name, matrices in json.loads(tree.attrs.get(PACKED, "{}")).items():
        groups[name] = stored_matrices.unpack(groups[name], matrices)
    if tree.attrs["format_version"] == 1:
        samples = serial.from_format_1(groups.pop("/samples"))
        choices = FORMAT_1
    else:
        samples = serial.from_dataset(groups.pop("/samples"))
        choices = stored_choices.from_json(tree.attrs["choices"])

    model = from_toml(tree.attrs["model"])
    variables = problem_of(model, samples, choices).observations.variables
    if tuple(groups["/posterior"]["variate"].to_numpy()) != variables:
        raise ValueError("its posterior and its samples have different variables")

    idata = xr.DataTree.from_dict(groups)
    idata.attrs = {name: value for name, value in tree.attrs.items() if name not in OWN_ATTRIBUTES}
    diagnostics = Diagnostics(**json.loads(tree.attrs["diagnostics"]))
    return Fit(model, samples, idata, diagnostics, choices)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. The file holds only numbers and text, and runs no code.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Fit
        The model, samples, posterior and diagnostics as they were saved, ready to predict from.

    Examples
    --------
    >>> import tempfile
    >>> import bayesgeo as bg
    >>> samples = bg.datasets.meuse(["zinc"])
    >>> model = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.fit(samples).save(f"{folder}/zinc.nc")
    ...     fit = bg.load(f"{folder}/zinc.nc")
    >>> fit.model == model
    True
    """
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    remedy = "Give a file written by fit.save; if this is one, copy it again or refit."
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            written = tree.attrs.get("format_version") if tree.attrs.get("format") == FORMAT else None
            if written in range(1, FORMAT_VERSION + 1):
                return _restore(tree)
    except Exception as error:  # HDF5 and its wrappers fail in many ways on a damaged file.
        raise InputError(f"{path} is cut short, damaged, or not a saved fit ({error}). {remedy}") from None
    if written is None:
        raise InputError(f"{path} is a netCDF file, but not a saved fit. {remedy}")
    raise InputError(
        f"{path} has format version {written}, and this bayesgeo reads up to {FORMAT_VERSION}. Upgrade bayesgeo."
    )
