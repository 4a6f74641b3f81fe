"""`read_drillholes`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.measurements import by_name
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import Segment
from bayesgeo.data.systems import as_crs, unit_of
from bayesgeo.errors import InputError, check_choice, finite_number, listing
from bayesgeo.reading.cells import Spelling
from bayesgeo.reading.drillholes import intervals as assay_checks
from bayesgeo.reading.drillholes.composites import Composites, composited
from bayesgeo.reading.drillholes.desurvey import Trace
from bayesgeo.reading.drillholes.intervals import Intervals
from bayesgeo.reading.drillholes.tables import ROLES, HoleTable, Options, Source, read_table
from bayesgeo.reading.drillholes.traces import DIPS, traces_of
from bayesgeo.reading.reader import missing_codes

_VECTOR = ["dx", "dy", "dz"]
_OWN_COLUMNS = ("hole", "from", "to", "length", "x", "y", "z", *_VECTOR)
_FEET = {"ft", "feet", "foot", "us ft"}
_METRES = {"m", "metre", "metres", "meter", "meters"}


def read_drillholes(
    collar: Source,
    survey: Source | None,
    assay: Source,
    variables: str | Sequence[str],
    composite: float | None = None,
    *,
    dips: str = "auto",
    segments: bool = False,
    names: Mapping[str, str] | None = None,
    crs: Any = None,
    units: Mapping[str, str] | None = None,
    missing: Any = (),
    limits: Mapping[str, float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> Samples:
    """Desurvey drillholes by minimum curvature, and composite their assays.

    Whatever is left out or assumed is named in a warning, by hole and depth: assays with no collar, copies such as
    those in a wedge, overlaps, and holes whose survey is missing or ends early.

    Parameters
    ----------
    collar, survey, assay
        Each is a DataFrame, or a file of any kind that `read_samples` takes. Depths and coordinates must be in one
        unit. With no survey, holes follow the collar table's azimuth and dip, or else are vertical.
    variables
        The assay table's columns to read. Text such as "<0.01" is a value beyond a detection limit.
    composite
        The length down the hole over which assays are averaged. By default each assay is one sample.
    dips
        "positive-down", "negative-down" or "from-vertical". "auto" takes the sign that all the holes share for down.
    segments
        Whether the samples are averages along their intervals, and not points. That allows no transform.
    names
        The column for any of "hole", "x", "y", "z", "depth", "azimuth", "dip", "from" and "to" whose name is unusual.
    crs
        The collars' system, in any form that pyproj takes.
    units
        The units of any of the variables and the coordinates, which are called x, y and z.
    missing
        Further codes for "not measured", such as -999.
    limits
        By variable, the detection limit that "n.d.", "BDL" or "<LOD" stands for.
    decimal
        The decimal mark, "." or ",", as in `read_samples`.
    encoding, separator
        Those of text files. They are found from each file by default.

    Returns
    -------
    Samples
        On x, y and z, at the middle of each interval. Its table also has `hole`, `from`, `to`, the `length` that was
        assayed, and `dx`, `dy` and `dz`, the vector from top to bottom. A variable that was assayed over less of a
        composite has a length of its own, as in "S length". Without composites, the assay table's other columns stay.

    Examples
    --------
    >>> collar = pd.DataFrame({"BHID": ["A"], "X": [0], "Y": [0], "Z": [100]})
    >>> assay = pd.DataFrame({"BHID": "A", "FROM": [0, 1, 4], "TO": [1, 4, 8], "Cu": [2.0, 1.0, 0.5]})
    >>> read_drillholes(collar, None, assay, "Cu", composite=4).to_frame()[["hole", "z", "Cu"]]
      hole     z    Cu
    0    A  98.0  1.25
    1    A  94.0  0.50
    """
    variables = columns.names("variables", variables)
    check_choice("convention for dips named", dips, DIPS)
    if composite is not None and finite_number("composite", composite) <= 0:
        raise InputError(f"composite={composite!r} cannot be used. Give a positive length down the hole.")
    taken = [name for name in variables if name in _OWN_COLUMNS]
    if taken:
        raise InputError(f"The samples have a column {taken[0]!r} of their own, so a variable cannot. Rename it.")
    spelling = Spelling(
        decimal=decimal, missing=missing_codes(missing), limits=by_name("limits", limits, variables, "variable", "0.01")
    )
    options = Options(by_name("names", names, ROLES, "role", '"DH_NAME"'), spelling, encoding, separator)

    collars = read_table("collar", collar, ["hole", "x", "y", "z"], ["azimuth", "dip"], [], options)
    surveys = (
        None if survey is None else read_table("survey", survey, ["hole", "depth", "azimuth", "dip"], [], [], options)
    )
    assays = read_table("assay", assay, ["hole", "from", "to"], [], variables, options)
    length_units = _length_units([collars, surveys, assays], crs)

    intervals, traces = _placed(collars, surveys, assays, variables, dips)
    if composite is None:
        assay_checks.warn_of_overlaps(intervals, "Each is kept as a sample.")
        frame = _table(intervals, traces, variables, intervals.bottom - intervals.top)
        frame = _with_other_columns(frame, assays, intervals.row)
    else:
        assay_checks.warn_of_overlaps(intervals, "There, composites take their average.")
        frame = _composite_table(composited(intervals, composite), traces, variables)

    stated_units = length_units | {name: unit for name, unit in assays.units.items() if name in variables}
    supports = dict.fromkeys(variables, Segment(_VECTOR)) if segments else None
    return Samples(
        frame, ["x", "y", "z"], variables, crs=crs, units=stated_units | dict(units or {}), supports=supports
    )


def _length_units(tables: Sequence[HoleTable | None], crs: Any) -> dict[str, str]:
    """The unit of x, y and z, if the tables state one. Refuse what a hole's trace cannot be drawn in."""
    system = as_crs(crs)
    if system and system.is_geographic:
        raise InputError("Collars in degrees cannot be desurveyed. Give them in a projected system.")
    stated = {unit_of(system).lower(): "the crs"} if system else {}
    for table in filter(None, tables):
        for role in ("x", "y", "z", "depth", "from", "to"):
            stated[str(table.unit_of(role)).lower()] = f"{table.column_of.get(role)} in the {table.title} table"
    in_feet = [where for unit, where in stated.items() if unit in _FEET]
    in_metres = [where for unit, where in stated.items() if unit in _METRES]
    if in_feet and in_metres:
        raise InputError(f"The unit is feet for {in_feet[0]}, but metres for {in_metres[0]}. Convert one of them.")
    if system or not (in_feet or in_metres):
        return {}
    return dict.fromkeys("xyz", "ft" if in_feet else "m")


def _placed(
    collars: HoleTable, surveys: HoleTable | None, assays: HoleTable, variables: Sequence[str], dips: str
) -> tuple[Intervals, dict[str, Trace]]:
    """The assays that can be placed, each once, and the traces of their holes."""
    intervals = Intervals.of(assays, variables)
    has_collar = pd.Series(intervals.hole).isin(collars.holes).to_numpy()
    if not has_collar.any():
        raise InputError(
            f"No assayed hole has a collar: the assays name {listing(dict.fromkeys(intervals.name), 3)}, and the "
            f"collars {listing(collars.names, 3)}. Check the columns that name the holes."
        )
    intervals = assay_checks.without_repeated_rows(intervals.without(~has_collar, "lie in holes with no collar"))
    traces = traces_of(collars, surveys, dips, pd.Series(intervals.bottom).groupby(intervals.hole).max())
    spelt = dict(zip(collars.holes, collars.names, strict=True))
    intervals = replace(intervals, name=np.array([spelt[hole] for hole in intervals.hole], object))
    return assay_checks.without_wedge_copies(intervals, traces), traces


def _table(
    intervals: Intervals, traces: Mapping[str, Trace], variables: Sequence[str], assayed: np.ndarray
) -> pd.DataFrame:
    """A row for each interval. A value beyond a limit is written as text, as a user would."""
    top, middle, bottom = (
        assay_checks.positions(traces, intervals, depths)
        for depths in (intervals.top, (intervals.top + intervals.bottom) / 2, intervals.bottom)
    )
    table: dict[str, Any] = {"hole": intervals.name, "from": intervals.top, "to": intervals.bottom, "length": assayed}
    table |= dict(zip("xyz", middle.T, strict=True)) | dict(zip(_VECTOR, (bottom - top).T, strict=True))
    for name, values, side in zip(variables, intervals.values.T, intervals.side.T, strict=True):
        table[name] = values.astype(object) if side.any() else values
        for index in np.flatnonzero(side):
            table[name][index] = f"{'<' if side[index] < 0 else '>'}{values[index]:.12g}"
    return pd.DataFrame(table)


def _composite_table(composites: Composites, traces: Mapping[str, Trace], variables: Sequence[str]) -> pd.DataFrame:
    frame = _table(composites.intervals, traces, variables, composites.assayed)
    for name, core in zip(variables, composites.by_variable.T, strict=True):
        if not np.allclose(core[core > 0], composites.assayed[core > 0]):
            frame[f"{name} length"] = core
    return frame


def _with_other_columns(frame: pd.DataFrame, assays: HoleTable, row: np.ndarray) -> pd.DataFrame:
    """Add the rest of the assay table, such as a rock type, and label each row as that table does."""
    is_used = assays.frame.columns.isin([*assays.column_of.values(), *frame.columns.difference(_OWN_COLUMNS)])
    others = assays.frame.loc[:, ~is_used].iloc[row]
    others = others.rename(columns={name: f"{name} (assay)" for name in _OWN_COLUMNS})
    return pd.concat([frame, others.reset_index(drop=True)], axis=1).set_axis(others.index)
