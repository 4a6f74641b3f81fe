"""Three public surveys to try the library on. `data/bundled/README.md` has their credits and licence."""

from collections.abc import Sequence
from importlib.resources import files

import pandas as pd

from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples

__all__ = ["irish_wind", "jura", "jura_grid", "jura_validation", "meuse", "meuse_grid"]


def _read(name: str) -> pd.DataFrame:
    """A table that is bundled with the package."""
    with (files("bayesgeo.data") / "bundled" / name).open("rb") as file:
        return pd.read_csv(file, compression="gzip" if name.endswith(".gz") else None)


def _metals(frame: pd.DataFrame, coords: Sequence[str], unit: str, variables: Sequence[str]) -> Samples:
    """Samples of concentrations in mg/kg, with coordinates in `unit`."""
    variables = [variables] if isinstance(variables, str) else variables
    units = dict.fromkeys(coords, unit) | dict.fromkeys(variables, "mg/kg")
    return Samples(frame, coords, variables, units=units)


def jura(variables: Sequence[str] = ("Cd", "Ni", "Zn"), *, hold_out: Sequence[str] = ("Cd",)) -> Samples:
    """Read the metals in the topsoil of the Swiss Jura, at 359 sites (Atteia, Dubois and Webster 1994).

    The defaults are the usual benchmark for cokriging.

    Parameters
    ----------
    variables
        The metals to model. Choose from Cd, Co, Cr, Cu, Ni, Pb and Zn.
    hold_out
        The metals that are removed at the 100 sites of `jura_validation`.

    Returns
    -------
    Samples
        Concentrations in mg/kg, on `Xloc` and `Yloc` in km. The table also has `Rock` and `Landuse`.

    Examples
    --------
    >>> jura()
    Samples: 359 samples on (Xloc, Yloc); values: Cd 259, Ni 359, Zn 359
    """
    hidden = [hold_out] if isinstance(hold_out, str) else list(hold_out)
    parts = [_read("jura_prediction.csv"), jura_validation().drop(columns=hidden)]
    return _metals(pd.concat(parts, ignore_index=True), ["Xloc", "Yloc"], "km", variables)


def jura_validation() -> pd.DataFrame:
    """The 100 validation sites of the Jura survey, with the true values of all metals.

    Returns
    -------
    pandas.DataFrame
        A row for each site, with `Xloc` and `Yloc` in km, `Landuse`, `Rock`, and the seven metals in mg/kg.
    """
    return _read("jura_validation.csv")


def jura_grid() -> Grid:
    """The Jura survey area, as 5,957 nodes 50 m apart, with `Rock` and `Landuse`.

    Returns
    -------
    Grid
        On the axes `Xloc` and `Yloc`, in km. Nodes outside the survey area are masked.
    """
    return Grid.from_nodes(_read("jura_grid.csv.gz"), ["Xloc", "Yloc"])


def meuse(variables: Sequence[str] = ("cadmium", "copper", "lead", "zinc")) -> Samples:
    """Read the metals on a flood plain of the Meuse, at 155 sites (Rikken and van Rijn 1993).

    Parameters
    ----------
    variables
        The metals to model. Choose from cadmium, copper, lead and zinc.

    Returns
    -------
    Samples
        Concentrations in mg/kg, on `x` and `y` in metres. The table also has covariates, such as `dist`, `soil` and
        `ffreq`.
    """
    return _metals(_read("meuse.csv"), ["x", "y"], "m", variables)


def meuse_grid() -> Grid:
    """The Meuse survey area, as 3,103 nodes 40 m apart, with `dist`, `soil` and `ffreq`.

    Returns
    -------
    Grid
        On the axes `x` and `y`, in metres. Nodes outside the survey area are masked.
    """
    return Grid.from_nodes(_read("meuse_grid.csv.gz"), ["x", "y"])


def irish_wind() -> Samples:
    """Daily mean wind speeds of 1961 at twelve Irish weather stations (Haslett and Raftery 1989).

    Returns
    -------
    Samples
        4,380 values of `speed` in knots, by `longitude`, `latitude` and `date`. The column `station` has the names.
    """
    frame = _read("irish_wind.csv.gz")
    return Samples(frame, ["longitude", "latitude"], ["speed"], time="date", crs="EPSG:4326", units={"speed": "knots"})
