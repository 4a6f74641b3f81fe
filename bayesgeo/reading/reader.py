"""Samples from a file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data import columns, foreign
from bayesgeo.data.grid import Grid
from bayesgeo.data.measurements import by_name
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import Support
from bayesgeo.errors import InputError, check_choice, finite_number
from bayesgeo.reading import cells, formats, suspects
from bayesgeo.reading.header import Wanted, folded
from bayesgeo.reading.long import widened


def read_samples(
    path: str | os.PathLike[str],
    coords: str | Sequence[str] = ("x", "y"),
    variables: str | Sequence[str] = (),
    *,
    crs: object = None,
    projection: object = None,
    units: Mapping[str, str] | None = None,
    sample_id: str | None = None,
    supports: Mapping[str, Support] | None = None,
    errors: Mapping[str, float | str] | None = None,
    classes: Mapping[str, Sequence[object]] | None = None,
    long: Sequence[str] | None = None,
    missing: Sequence[str | float] = (),
    limits: Mapping[str, float] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    layer: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Samples:
    """Read delimited or aligned text, GSLIB, Excel, OpenDocument, Parquet, GeoPackage, GeoJSON or a shapefile.

    The header is the row that has the names, in any letter case, and perhaps with units in brackets or in the
    row below. Rows are labelled by their line in the file. In a GIS file, the points are the coordinates. What
    could be read in two ways is refused, with the option that settles it.

    Parameters
    ----------
    coords, variables, crs, projection, units, sample_id, supports, errors, classes
        As for `Samples`.
    long
        For a table with a row for each result: the column that names the variable, and the column of values.
    missing
        Further codes for "not measured", such as -999. Empty cells, NA and the like always are.
    limits
        By variable, the detection limit that "n.d.", "BDL" or "<LOD" stands for.
    decimal, dayfirst
        The decimal mark, "." or ",", and whether a date such as 03/04/2025 starts with its day.
    sheet, layer
        The part of a workbook or a GeoPackage, if more than one has the data.
    encoding, separator
        Of a text file. They are found from the file by default.
    """
    coords, variables = columns.names("coords", coords), columns.names("variables", variables)
    if decimal is not None:
        check_choice("decimal mark", decimal, [".", ","])
    for argument, given in {"supports": supports, "errors": errors, "classes": classes, "units": units}.items():
        by_name(argument, given, [*variables, *(given if isinstance(given, Mapping) else ())], "column", "...")
    if long is not None and len(columns.names("long", long)) != 2:
        raise InputError(f'long={long!r} cannot be used. Give two columns, such as ["analyte", "result"].')
    analytes = list(dict.fromkeys([*variables, *(supports or ())]))
    sized = [x for each in (supports or {}).values() for x in getattr(each, getattr(each, "_vector", None) or "", ())]
    numeric = [x for x in [*(errors or {}).values(), *sized] if isinstance(x, str)]
    ids = [] if sample_id is None else list(columns.names("sample_id", sample_id))
    wanted = (
        Wanted(coords, [long[1]], [long[0], *numeric, *ids], analytes)
        if long
        else Wanted(coords, analytes, numeric + ids)
    )
    limits = {
        name: finite_number(f"limits[{name!r}]", x)
        for name, x in by_name("limits", limits, analytes, "variable", "0.4").items()
    }
    file = foreign.local_file(path)
    try:
        loaded = formats.load(
            file, wanted, part=layer if sheet is None else sheet, encoding=encoding, separator=separator
        )
        frame, stated = widened(loaded.frame, long[0], long[1], analytes) if long else (loaded.frame, {})
        spelling = cells.Spelling(
            decimal=decimal,
            dayfirst=dayfirst,
            missing=[missing] if isinstance(missing, str | int | float) else list(missing),
            limits=limits,
            doubts_points=loaded.doubts_points,
            has_codes=loaded.has_codes,
        )
        labels = [*ids, *(classes or ()), *(long[:1] if long else ())]
        frame = cells.typed(frame, coords, [x for x in [*analytes, *numeric] if x not in labels], labels, spelling)
        stated = {name: unit for name, unit in (loaded.units | stated).items() if name in (*coords, *variables)}
        options: dict[str, Any] = {
            "sample_id": sample_id,
            "supports": supports,
            "errors": errors,
            "classes": classes,
            "projection": projection,
        }
        samples = Samples(
            frame, coords, variables, units=stated | dict(units or {}), crs=foreign.agreed(crs, loaded.crs), **options
        )
        suspects.check(table_of(samples))
        return samples
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_targets(
    path: str | os.PathLike[str],
    samples: Samples,
    coords: Sequence[str] | None = None,
    crs: object = None,
    *,
    layer: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> Grid | pd.DataFrame:
    """Points from a file, by default under the samples' coordinate names.

    They are labelled by their identifiers if they have any. Otherwise, if they fill a regular grid well, it is that.
    """
    coords = coords or samples.coords
    if len(coords) != len(samples.coords):
        raise InputError(f"The samples have {len(samples.coords)} coordinates. Name as many for the targets.")
    try:
        loaded = formats.load(
            foreign.local_file(path), Wanted(coords, [], []), part=layer, encoding=None, separator=None
        )
        ids = [name for name in loaded.frame if folded(name) in ("id", "name", "point") and name not in coords][:1]
        doubts: dict[str, Any] = {"doubts_points": loaded.doubts_points, "has_codes": loaded.has_codes}
        frame = cells.typed(loaded.frame, coords, [], ids, cells.Spelling(decimal=decimal, dayfirst=dayfirst, **doubts))
        system = foreign.agreed(crs, loaded.crs)
        columns.coordinates(frame, coords, np.array(True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    frame = frame.drop(columns=[name for name in samples.coords if name in frame and name not in coords])
    frame = frame.rename(columns=dict(zip(coords, samples.coords, strict=True)))
    spelt = {folded(name): name for name in table_of(samples).frame.columns if name not in frame}
    frame = frame.rename(columns=lambda name: name if name in ids else spelt.get(folded(name), name))
    if not ids and len(coords) > 1 and len(frame) > max(20, prod(frame[x].nunique() for x in samples.coords) / 10):
        with suppress(InputError):
            return Grid.from_nodes(frame, samples.coords, crs=system)
    frame = frame.set_index(ids[0], drop=False) if ids else frame
    frame.attrs["crs"] = system
    return frame
