"""ArviZ's ranking of fits, after a check that they can be compared."""

from collections.abc import Mapping

import arviz as az
import pandas as pd
import xarray as xr

from bayesgeo.errors import InputError


def compare(fits: Mapping[str, xr.DataTree]) -> pd.DataFrame:
    """The leave-one-out elpd of each fit, its difference from the best, and that difference's standard error."""
    if len(fits) < 2:
        raise InputError("A comparison needs two or more different fits.")
    first, reference = next(iter(fits.items()))
    for name, idata in fits.items():
        if (
            "log_likelihood" not in idata.children
            or idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"] < 50
        ):
            raise InputError(f"{name} has too few posterior draws for leave-one-out. Fit it to the end, by NUTS.")
        if not idata["observed_data"].to_dataset().equals(reference["observed_data"].to_dataset()):
            raise InputError(f"{first} and {name} were fitted to different values. Fit both to the same samples.")
    return az.compare(dict(fits), round_to="none")[["elpd", "elpd_diff", "dse", "p"]]
