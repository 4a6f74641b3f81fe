"""From the collar and survey tables to the trace of each hole."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, listing, warn
from bayesgeo.reading.drillholes import desurvey
from bayesgeo.reading.drillholes.desurvey import Trace
from bayesgeo.reading.drillholes.tables import HoleTable

DIPS = ("auto", "positive-down", "negative-down", "from-vertical")

_SHARP_BEND = np.radians(30)
_REVERSAL = np.radians(150)
_NEARLY_LEVEL = 20
"""Inclinations that are mostly this small may well be measured from the vertical."""


def at_depths(holes: Iterable[object], depths: Iterable[float]) -> str:
    """Name places in a message, as in "B12 at 40.5"."""
    return listing((f"{hole} at {depth:g}" for hole, depth in zip(holes, depths, strict=True)), 5)


def _collars(collar: HoleTable) -> pd.DataFrame:
    """x, y and z by hole."""
    table = pd.DataFrame({axis: collar.numbers(axis) for axis in "xyz"}).assign(hole=collar.holes, name=collar.names)
    is_code = columns.no_data_codes(table["z"].to_numpy())
    if is_code.any():
        raise InputError(
            f"The collar of {listing(table['name'][is_code])} has the elevation {table['z'][is_code].iloc[0]:g}, "
            "a usual code for a missing value. Correct it, or remove that hole."
        )
    table = table.drop_duplicates(["hole", "x", "y", "z"])
    is_repeated = table.duplicated("hole")
    if is_repeated.any():
        raise InputError(f"The collar table gives {listing(table['name'][is_repeated])} two places. Keep one for each.")
    return table.set_index("hole")


def _stations(collar: HoleTable, survey: HoleTable | None) -> tuple[pd.DataFrame, str]:
    """Every known direction, with the collar's for a hole whose survey starts lower; and the dip column's name."""
    tables = []
    dip_name = "dip"
    if {"azimuth", "dip"} <= collar.column_of.keys():
        angles = {role: collar.numbers(role, complete=False) for role in ("azimuth", "dip")}
        at_collars = pd.DataFrame({"hole": collar.holes, "name": collar.names, "depth": 0.0, **angles})
        if survey:
            starts_there = survey.holes[survey.numbers("depth") == 0]
            at_collars = at_collars[~at_collars["hole"].isin(starts_there)]
        tables.append(at_collars.dropna(subset="dip"))
        dip_name = collar.column_of["dip"]
    if survey:
        numbers = {
            "depth": survey.numbers("depth"),
            "azimuth": survey.numbers("azimuth", complete=False),
            "dip": survey.numbers("dip"),
        }
        tables.append(pd.DataFrame({"hole": survey.holes, "name": survey.names, **numbers}))
        dip_name = survey.column_of["dip"]
    if not tables:
        return pd.DataFrame(columns=["hole", "name", "depth", "azimuth", "dip"]), dip_name
    return pd.concat(tables, ignore_index=True).sort_values(["hole", "depth"], kind="stable"), dip_name


def _dips_down(stations: pd.DataFrame, convention: str, dip_name: str) -> np.ndarray:
    """Each station's dip in degrees below the horizontal."""
    dips = stations["dip"].to_numpy(float)
    if convention == "from-vertical":
        return 90 - dips
    if convention != "auto":
        return dips if convention == "positive-down" else -dips
    if not len(dips):
        return dips
    choices = 'dips="positive-down" or dips="negative-down"'
    if dip_name.lower().startswith("inc") and dips.min() >= 0 and np.median(dips) < _NEARLY_LEVEL:
        raise InputError(
            f'{dip_name} is mostly near 0, which may mean vertical or level. Give dips="from-vertical", {choices}.'
        )
    by_hole = stations.groupby("name")["dip"].mean()
    if by_hole.min() < 0 < by_hole.max():
        raise InputError(
            f"{by_hole.idxmin()} has a negative dip and {by_hole.idxmax()} a positive one, so it is not clear which "
            f"way is down. Give {choices}."
        )
    return dips if by_hole.max() > 0 else -dips


def _refuse(stations: pd.DataFrame, is_bad: Any, fault: str, remedy: str) -> None:
    bad = stations[np.asarray(is_bad)]
    if len(bad):
        raise InputError(f"The survey {fault} in {at_depths(bad['name'], bad['depth'])}. {remedy}")


def _with_directions(stations: pd.DataFrame, dips: np.ndarray) -> pd.DataFrame:
    """The checked stations, each once, with their unit vectors as east, north and up."""
    azimuths = np.where(np.abs(dips) == 90, 0, stations["azimuth"].to_numpy(float))
    _refuse(stations, ~(np.abs(dips) <= 90), "has a dip past the vertical", "Correct it, or check dips=.")
    _refuse(stations, ~(np.abs(azimuths) <= 360), "has no azimuth between -360 and 360", "Correct it.")
    _refuse(stations, stations["depth"] < 0, "has a negative depth", "Give depths as distances down the hole.")
    east, north, up = desurvey.unit_vectors(azimuths % 360, dips).T
    stations = stations.assign(east=east, north=north, up=up).drop_duplicates(["hole", "depth", "east", "north", "up"])
    _refuse(stations, stations.duplicated(["hole", "depth"]), "has two directions", "Keep one.")

    follows_in_hole = stations.duplicated("hole").to_numpy()
    bends = (
        follows_in_hole * np.append(0, desurvey.doglegs(stations[["east", "north", "up"]].to_numpy()))[: len(stations)]
    )
    _refuse(stations, bends > _REVERSAL, "turns back on itself", "Check the sign of the dip, and the azimuth.")
    sharp = stations[bends > _SHARP_BEND]
    if len(sharp):
        warn(
            f"The survey bends by over {np.degrees(_SHARP_BEND):.0f} degrees from one station to the next in "
            f"{at_depths(sharp['name'], sharp['depth'])}. It is taken as it is: check for a slip."
        )
    return stations


def traces_of(collar: HoleTable, survey: HoleTable | None, convention: str, deepest: pd.Series) -> dict[str, Trace]:
    """The trace of each hole that has both a collar and assays. `deepest` is the lowest assay, by hole."""
    collars = _collars(collar)
    stations, dip_name = _stations(collar, survey)
    stations = stations[stations["hole"].isin(deepest.index)]
    stations = _with_directions(stations, _dips_down(stations, convention, dip_name))
    by_hole = dict(list(stations.groupby("hole")))

    traces = {}
    unsurveyed = []
    extended = {}
    for hole in collars.index.intersection(deepest.index):
        name = collars.loc[hole, "name"]
        position = collars.loc[hole, ["x", "y", "z"]].to_numpy(float)
        if hole not in by_hole:
            traces[hole] = Trace(position, np.zeros(1), np.array([[0.0, 0.0, -1.0]]))
            unsurveyed.append(name)
            continue
        depths = by_hole[hole]["depth"].to_numpy(float)
        traces[hole] = Trace(position, depths, by_hole[hole][["east", "north", "up"]].to_numpy())
        # A hole with one station is meant to be straight. Others are expected to end about a station past the last.
        if len(depths) > 1 and deepest[hole] - depths[-1] > np.diff(depths).max():
            extended[name] = depths[-1]

    if unsurveyed and (survey or len(stations)):
        warn(f"There is no survey of {listing(unsurveyed)}, which are taken to be vertical. If they are not, add one.")
    if extended:
        warn(
            f"Assays lie well below the last survey station in {at_depths(extended, extended.values())}. Those holes "
            "are taken to run straight on from there."
        )
    return traces
