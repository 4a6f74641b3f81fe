"""ArviZ's ranking of fits, after a check that they can be compared."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import pandas as pd
import xarray as xr

from bayesgeo.errors import InputError

_FEWEST_DRAWS = 50


def compare(fits: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    """The leave-one-out elpd of each fit, its difference from the best, and that difference's standard error."""
    if len(fits) < 2:
        raise InputError("A comparison needs two or more different fits.")
    first_name, first = next(iter(fits.items()))
    for name, idata in fits.items():
        if not _allows_leave_one_out(idata):
            raise InputError(f"{name} has too few posterior draws for leave-one-out. Fit it to the end, by NUTS.")
        if not idata["observed_data"].to_dataset().equals(first["observed_data"].to_dataset()):
            raise InputError(f"{first_name} and {name} were fitted to different values. Fit both to the same samples.")
    return az.compare(dict(fits), round_to="none")[["elpd", "elpd_diff", "dse", "p"]]


def leave_one_out(idata: xr.DataTree) -> Any:
    """`az.loo`, or the reason why it cannot serve this fit."""
    if not _allows_leave_one_out(idata):
        raise InputError(
            f"ArviZ's leave-one-out reweights the posterior's draws, and needs {_FEWEST_DRAWS} or more. A fixed model, "
            'method="map" and method="wls" give one. Use cross_validate, add up idata["log_likelihood"], '
            "or fit by NUTS."
        )
    return az.loo(idata, pointwise=True)


def _allows_leave_one_out(idata: xr.DataTree) -> bool:
    if "log_likelihood" not in idata.children:
        return False
    sizes = idata["posterior"].sizes
    return sizes["chain"] * sizes["draw"] >= _FEWEST_DRAWS
