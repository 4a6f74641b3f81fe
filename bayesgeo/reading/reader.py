"""Samples from a file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from math import prod
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesgeo.data import columns, foreign
from bayesgeo.data.grid import Grid
from bayesgeo.data.measurements import by_name
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import Support, axis_entries
from bayesgeo.errors import InputError, check_choice, finite_number
from bayesgeo.reading import cells, formats, suspects
from bayesgeo.reading.long import widened
from bayesgeo.reading.names import Wanted, folded
from bayesgeo.reading.wide import lengthened


def read_samples(
    path: str | os.PathLike[str],
    coords: str | Sequence[str] = ("x", "y"),
    variables: str | Sequence[str] = (),
    *,
    time: str | None = None,
    wide: bool = False,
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
    hidden: Literal["warn", "read", "skip"] = "warn",
) -> Samples:
    """Read delimited or aligned text, GSLIB, Excel, OpenDocument, Parquet, GeoPackage, GeoJSON or a shapefile.

    The header is the row that has the names, in any letter case, and perhaps with units in brackets or in the
    row below. Rows are labelled by their line in the file. In a GIS file, the points are the coordinates. What
    could be read in two ways is refused, with the option that settles it.

    Parameters
    ----------
    path
        The file to read.
    coords
        The coordinate columns, in the order x, y, z, and all in one unit of length.
    variables
        The measured columns. Text such as "<0.4" is a value beyond a detection limit.
    time
        For a survey that was repeated, the column that says when each row was measured. Times that are written with an
        offset are converted to UTC, and then have no zone.
    wide
        For a table with a row for each site and a column for each date. `time` and the one variable then give names
        to what the header and the cells hold.
    crs
        The coordinates' system, in any form that pyproj takes, such as "EPSG:28992".
    projection
        The system in which distances are taken, as for `Samples`.
    units
        The units of any of those columns. They take the place of those that the file states.
    sample_id
        A column that says which rows are one sample, as for `Samples`.
    supports
        By column, what its values measure if not a point: a `Block`, `Segment`, `Window` or `Derivative`.
    errors
        By column, the known standard deviation of its measurement error, as for `Samples`.
    classes
        For a variable that holds categories, those categories in order.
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
    hidden
        What to do with a workbook's hidden or filtered rows, columns and sheets: "read" them, "skip" them, or
        read them and "warn".

    Returns
    -------
    Samples
        The file's values, in its own units. Its other columns stay as covariates.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [0, 40, 15], "y": [0, 10, 60], "Cd (mg/kg)": [0.9, "<0.4", 1.3]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.to_csv(f"{folder}/survey.csv", index=False)
    ...     samples = read_samples(f"{folder}/survey.csv", ["x", "y"], ["Cd"])
    >>> samples.summary()[["units", "values", "censored"]]
        units  values  censored
    Cd  mg/kg       3         1
    """
    coords = columns.names("coords", coords)
    variables = columns.names("variables", variables)
    if decimal is not None:
        check_choice("decimal mark", decimal, [".", ","])
    check_choice("hidden", hidden, ["warn", "read", "skip"])
    for argument, given in {"supports": supports, "errors": errors, "classes": classes, "units": units}.items():
        _check_is_dict(argument, given, variables)
    if long is not None and len(columns.names("long", long)) != 2:
        raise InputError(f'long={long!r} cannot be used. Give two columns, such as ["analyte", "result"].')

    analytes = list(dict.fromkeys([*variables, *(supports or ())]))
    auxiliary = _auxiliary_columns(errors, supports)
    ids = [] if sample_id is None else list(columns.names("sample_id", sample_id))
    labels = [*ids, *(classes or ())]
    given_units = {name: str(unit) for name, unit in (units or {}).items()}
    timing = [] if time is None else list(columns.names("time", [time]))
    if wide:
        if time is None or len(analytes) > 1 or long:
            raise InputError(
                'A wide table holds one variable. Name it and the time, as in variables="ozone", time="date".'
            )
        wanted = Wanted(coords, [], auxiliary + ids, units=given_units)
    elif long:
        name_column, value_column = long
        wanted = Wanted(coords, [value_column], [name_column, *timing, *auxiliary, *ids], analytes, given_units)
        labels.append(name_column)
    else:
        wanted = Wanted(coords, analytes, timing + auxiliary + ids, units=given_units)
    measured = [name for name in [*analytes, *auxiliary] if name not in labels]
    limits = by_name("limits", limits, analytes, "variable", "0.4")
    limits = {name: finite_number(f"limits[{name!r}]", limit) for name, limit in limits.items()}

    file = foreign.local_file(path)
    with naming_the_file(path):
        part = layer if sheet is None else sheet
        loaded = formats.load(file, wanted, part=part, encoding=encoding, separator=separator, hidden=hidden)
        frame = loaded.frame
        stated_units = loaded.units
        if wide:
            frame = lengthened(frame, timing[0], variables[0], dayfirst)
        if long:
            frame, analyte_units = widened(frame, name_column, value_column, analytes)
            stated_units = stated_units | analyte_units
        stated_units = {name: unit for name, unit in stated_units.items() if name in (*coords, *timing, *variables)}
        spelling = cells.Spelling(
            decimal=decimal,
            dayfirst=dayfirst,
            missing=missing_codes(missing),
            limits=limits,
            doubts_points=loaded.doubts_points,
            has_codes=loaded.has_codes,
        )
        samples = Samples(
            cells.typed(frame, [*coords, *timing], measured, labels, spelling, time),
            coords,
            variables,
            time=time,
            crs=foreign.agreed(crs, loaded.crs),
            projection=projection,
            units=stated_units | given_units,
            sample_id=sample_id,
            supports=supports,
            errors=errors,
            classes=classes,
        )
        suspects.check(table_of(samples), auxiliary)
    return samples


def _check_is_dict(argument: str, given: object, variables: Sequence[str]) -> None:
    """Refuse an argument that is not a dict by column. Its keys can be checked only once the file is read."""
    keys = list(given) if isinstance(given, Mapping) else []
    by_name(argument, given, [*variables, *keys], "column", "...")


def missing_codes(missing: Any) -> list[str | float]:
    """One code or several, each as text or as a float."""
    codes = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    try:
        return [code if isinstance(code, str) else float(code) for code in codes]
    except (TypeError, ValueError):
        raise InputError(f'missing={missing!r} cannot be used. Give numbers or text, such as [-999, "n.s."].') from None


def _auxiliary_columns(errors: Mapping[str, float | str] | None, supports: Mapping[str, Support] | None) -> list[str]:
    """The columns that hold each row's measurement error, or the size or direction of its support."""
    entries = list((errors or {}).values())
    for support in (supports or {}).values():
        if isinstance(support, Support):
            entries.extend(axis_entries(support))
    return [entry for entry in entries if isinstance(entry, str)]


@contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the path into the message of whatever goes wrong while a file is read."""
    try:
        yield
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
    hidden: Literal["warn", "read", "skip"] = "warn",
) -> Grid | pd.DataFrame:
    """Points from a file, by default under the samples' coordinate names.

    They are labelled by their identifiers if they have any. Otherwise, if they fill a regular grid well, it is that.
    """
    coords = coords or samples.coords
    if len(coords) != len(samples.coords):
        raise InputError(f"The samples have {len(samples.coords)} coordinates. Name as many for the targets.")
    with naming_the_file(path):
        file = foreign.local_file(path)
        loaded = formats.load(file, Wanted(coords, [], []), part=layer, encoding=None, separator=None, hidden=hidden)
        ids = [name for name in loaded.frame if folded(name) in ("id", "name", "point") and name not in coords][:1]
        spelling = cells.Spelling(
            decimal=decimal, dayfirst=dayfirst, doubts_points=loaded.doubts_points, has_codes=loaded.has_codes
        )
        timing = [name for name in loaded.frame if samples.time and folded(name) == folded(samples.time)][:1]
        frame = cells.typed(loaded.frame, [*coords, *timing], [], ids, spelling, *timing)
        system = foreign.agreed(crs, loaded.crs)
        # This refuses a target that has no place.
        columns.coordinates(frame, coords, np.array(True))
    frame = _named_as_samples(frame, samples, coords, ids)
    if ids:
        frame = frame.set_index(ids[0], drop=False)
    elif not timing and _may_be_grid(frame, samples.coords):
        with suppress(InputError):
            return Grid.from_nodes(frame, samples.coords, crs=system)
    frame.attrs["crs"] = system
    return frame


def _named_as_samples(frame: pd.DataFrame, samples: Samples, coords: Sequence[str], ids: Sequence[str]) -> pd.DataFrame:
    """The targets, with their coordinates and covariates spelt as those of the samples are."""
    displaced = {name: f"{name} (attribute)" for name in samples.coords}
    frame = frame.rename(columns=displaced | dict(zip(coords, samples.coords, strict=True)))
    of_samples = list(table_of(samples).frame.columns)
    unmatched = [name for name in frame.columns if name not in (*of_samples, *ids)]
    lacking = [name for name in of_samples if name not in frame]
    spelt = {}
    for name in unmatched:
        candidates = [other for other in lacking if folded(other) == folded(name)]
        rivals = [other for other in unmatched if folded(other) == folded(name)]
        # Between Co and CO, only the exact spelling can tell.
        if len(candidates) == len(rivals) == 1:
            spelt[name] = candidates[0]
    return frame.rename(columns=spelt)


def _may_be_grid(frame: pd.DataFrame, coords: Sequence[str]) -> bool:
    """Whether the points are many, and fill a tenth of the grid that their distinct coordinates span."""
    nodes = prod(frame[name].nunique() for name in coords)
    return len(coords) > 1 and len(frame) > max(20, nodes / 10)
