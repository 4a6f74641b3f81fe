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
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import Support
from bayesgeo.errors import InputError, check_choice, finite_number, listing, rows, unknown
from bayesgeo.reading import cells, formats
from bayesgeo.reading.header import Wanted, folded, matches


def _widened(
    frame: pd.DataFrame, names: str, values: str, analytes: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Give each analyte of a long table a column. Its rows stay, and `Samples` joins those at one place."""
    codes, present = pd.factorize(frame[names])
    stated = [column for column in frame.columns if folded(column) in ("unit", "units")]
    found, units = {}, dict[str, str]()
    for analyte in analytes:
        spelt = [index for index, name in enumerate(present) if folded(name) == folded(analyte)]
        # Co and CO may both be wanted.
        own = (
            spelt
            if spelt and sum(folded(x) == folded(analyte) for x in analytes) == 1
            else matches(analyte, list(present))[0]
        )
        if not own or analyte in frame:
            raise (
                unknown(f"{names}", analyte, present)
                if not own
                else InputError(f"{analyte} is also a column. Rename one.")
            )
        found[analyte] = frame[values].astype(object).where(mine := np.isin(codes, own), np.nan)
        used = frame.loc[mine, stated[:1]].stack().dropna().astype(str).str.strip()
        if (used := used[used != ""]).map(folded).nunique() > 1:
            raise InputError(f"{analyte} is in more than one unit ({listing(used.unique())}). Convert it to one.")
        units |= {analyte: used.iloc[0]} if len(used) else {}
    kept = pd.DataFrame(found).notna().any(axis=1)
    return pd.concat([frame.drop(columns=values), pd.DataFrame(found)], axis=1)[kept], units


def _check_codes(samples: Samples) -> None:
    for index, name in enumerate(samples.variables):
        for code in np.intersect1d(samples._table[:, index], columns.MISSING_CODES):
            lines = samples._frame.index[samples._rows[samples._table[:, index] == code, index]]
            raise InputError(
                f"{name} holds {code:g} ({rows(lines)}), a usual code for a missing value. Declare it with "
                f"missing=[{code:g}]; if it is real, use Samples directly."
            )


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
        frame, stated = _widened(loaded.frame, long[0], long[1], analytes) if long else (loaded.frame, {})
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
        _check_codes(samples)
        return samples
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_targets(path: str | os.PathLike[str], samples: Samples, crs: object = None) -> Grid | pd.DataFrame:
    """Points from a file that has the samples' coordinate columns. If they fill a regular grid well, it is that."""
    try:
        loaded = formats.load(
            foreign.local_file(path), Wanted(samples.coords, [], []), part=None, encoding=None, separator=None
        )
        frame = cells.typed(
            loaded.frame,
            samples.coords,
            [],
            [],
            cells.Spelling(doubts_points=loaded.doubts_points, has_codes=loaded.has_codes),
        )
        system = foreign.agreed(crs, loaded.crs)
        columns.coordinates(frame, samples.coords, np.array(True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    with suppress(InputError):
        if (
            len(samples.coords) > 1
            and prod(frame[name].nunique() for name in samples.coords) < 10 * len(frame)
            and len(frame) > 20
        ):
            return Grid.from_nodes(frame, samples.coords, crs=system)
    frame.attrs["crs"] = system
    return frame
