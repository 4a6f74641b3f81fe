"""Writing maps in the format that a path's ending names. Each format has a module in `map_files`."""

import os
from pathlib import Path

import xarray as xr

from bayesgeo.errors import InputError, listing
from bayesgeo.extras import need
from bayesgeo.output.files import atomic_with_side_files, check_writable
from bayesgeo.output.map_files import block_table, csv_table, geopackage, geotiff, netcdf, vtk
from bayesgeo.output.map_files.csv_table import write_csv
from bayesgeo.output.map_files.layers import MapFormat, Maps

__all__ = ["FORMATS", "check_path", "write_csv", "write_maps"]

FORMATS: dict[str, MapFormat] = {
    ".tif": geotiff.FORMAT,
    ".tiff": geotiff.FORMAT,
    ".nc": netcdf.FORMAT,
    ".gpkg": geopackage.FORMAT,
    ".csv": csv_table.FORMAT,
    ".blocks.csv": block_table.FORMAT,
    ".vtu": vtk.FORMAT,
    ".vtk": vtk.FORMAT,
}


def check_path(path: str | os.PathLike[str], *, overwrite: bool) -> MapFormat:
    """Refuse a path that maps cannot be written to, before they are made. Return its format."""
    file = Path(os.path.expanduser(path))
    map_format = FORMATS.get("".join(file.suffixes[-2:]).lower()) or FORMATS.get(file.suffix.lower())
    if map_format is None:
        raise InputError(f"{path} does not end in a format for maps. Use one of: {listing(FORMATS)}.")
    for package in map_format.packages:
        need(package, f"Writing {file.suffix}")
    check_writable(path, overwrite=overwrite)
    if map_format.guards_side_files:
        for side_file in map_format.side_files(file):
            check_writable(side_file, overwrite=overwrite)
    return map_format


def write_maps(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write predictions, components, factors, probabilities or realisations, or a selection from them.

    Each field of each variable is a layer with a name such as "zinc median". Masked nodes are no-data, or left out.

    Parameters
    ----------
    result
        What the fit returned. If it is lazy, it is computed here, once.
    path
        Its ending gives the format. ".tif" is a GeoTIFF with north up, for an evenly spaced grid. ".nc" is CF
        netCDF. ".gpkg" is a GeoPackage of points. ".csv" has its coordinate system in a file beside it.
        ".blocks.csv" adds each cell's indices and sides, for a block model. ".vtu" and ".vtk" are for ParaView.
    overwrite
        Whether an existing file may be replaced. That happens only once the new one is complete, and the older
        one's side files, such as overviews, go with it.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import bayesgeo as bg
    >>> samples = bg.datasets.meuse(["zinc"])
    >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
    >>> maps = fit.predict(bg.Grid.around(samples, 500))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bg.write_maps(maps[["median", "sd"]], f"{folder}/zinc.csv")
    ...     list(pd.read_csv(f"{folder}/zinc.csv"))
    ['x', 'y', 'zinc median', 'zinc sd']
    """
    map_format = check_path(path, overwrite=overwrite)
    maps = Maps.of(result)
    map_format.check(maps)
    maps = maps.computed()
    with atomic_with_side_files(path, map_format.side_files, map_format.install, overwrite=overwrite) as draft:
        map_format.write(maps, draft)
