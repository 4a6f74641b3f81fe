"""A fit's parameters as tables, for the report and for notebooks."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo import markup
from bayesgeo.analysis.matrices import diagonals
from bayesgeo.analysis.seriation import are_many
from bayesgeo.data.spread import SMOOTH
from bayesgeo.kriging.coefficients import DRIFT

_ENOUGH_DRAWS = 100


def has_prior(fit: Any) -> bool:
    return "prior" in fit.idata.children


def has_many_variables(fit: Any) -> bool:
    return are_many(fit.idata["posterior"].sizes["variate"])


def _is_sill(name: str) -> bool:
    return name.endswith("_sill") and not name.endswith(("_odd_sill", "_cross_sill"))


def _is_a_bump(entry: xr.DataArray) -> bool:
    """The coefficients of a smooth spread mean nothing one by one."""
    return "spread_term" in entry.coords and bool(re.fullmatch(rf"{SMOOTH} \d+", entry["spread_term"].item()))


def _tabulated_draws(parameters: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws of each entry that has a row in the table of parameters, by its label."""
    lists_sills = not are_many(parameters.sizes["variate"])
    by_label = {}
    for key, array in parameters.to_dataset().items():
        name = str(key)
        if _is_sill(name) and lists_sills:
            for variable in array["variate"].to_numpy():
                by_label[f"{name}[{variable}]"] = array.sel(variate=variable, variate2=variable).to_numpy()
        elif not {"variate2", "coefficient", "censored", "value"} & set(array.dims) or name == "residual_slope":
            for index in np.argwhere(array.to_numpy().any(axis=(0, 1))):
                entry = array[:, :, *index]
                position = ", ".join(str(entry[dim].item()) for dim in array.dims[2:])
                if not _is_a_bump(entry):
                    by_label[f"{name}[{position}]" if position else name] = entry.to_numpy()
    return by_label


def _interval_text(draws: np.ndarray) -> str:
    """The 90% interval, or nothing for a fixed parameter."""
    if not np.ptp(draws):
        return ""
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return f"{markup.figure(lower)} to {markup.figure(upper)}"


def parameter_table(fit: Any, *, with_prior: bool) -> pd.DataFrame:
    """The median and 90% interval of each parameter that is not a matrix, and of the sills if variables are few."""
    posterior = _tabulated_draws(fit.idata["posterior"])
    medians = [float(np.median(draws)) for draws in posterior.values()]
    if fit.diagnostics.draws > 1:
        intervals = [_interval_text(draws) for draws in posterior.values()]
        table = pd.DataFrame({"median": medians, "90% interval": intervals}, list(posterior))
    else:
        table = pd.DataFrame({"value": medians}, list(posterior))
    if with_prior and has_prior(fit):
        prior = _tabulated_draws(fit.idata["prior"])
        table["prior's 90% interval"] = pd.Series({label: _interval_text(draws) for label, draws in prior.items()})
    return table


def sill_table(fit: Any) -> pd.DataFrame:
    """A row for each variable and a column for each structure, with the sill's median and any 90% interval."""
    posterior = fit.idata["posterior"]
    columns = {}
    for structure in fit.model.structures:
        name = f"{structure.name}_sill"
        by_variable = np.moveaxis(diagonals(posterior[name].to_numpy()), -1, 0)
        columns[name] = [_median_and_interval(draws) for draws in by_variable]
    return pd.DataFrame(columns, posterior["variate"].to_numpy())


def _median_and_interval(draws: np.ndarray) -> str:
    median = markup.figure(float(np.median(draws)))
    interval = _interval_text(draws)
    return f"{median} ({interval})" if interval else median


def drift_table(fit: Any) -> pd.DataFrame:
    """What `Fit.drift` gives. With many variables its solves are costly, so the posterior's own draws serve."""
    posterior = fit.idata["posterior"]
    has_enough_draws = posterior.sizes["chain"] * posterior.sizes["draw"] >= _ENOUGH_DRAWS
    if not (has_many_variables(fit) and has_enough_draws and DRIFT in posterior):
        return fit.drift()
    draws = posterior[DRIFT].to_numpy().reshape(-1, posterior.sizes["coefficient"])
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    table = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(table, posterior["coefficient"].to_numpy())


def notebook_tables(fit: Any) -> list[str | pd.DataFrame]:
    """The tables of a fit's display."""
    table = parameter_table(fit, with_prior=False)
    if not has_many_variables(fit):
        return [table]
    advice = "bg.plot.correlations, bg.plot.scales and bg.plot.loadings draw the matrices."
    return [table, sill_table(fit), advice] if len(table) else [sill_table(fit), advice]
