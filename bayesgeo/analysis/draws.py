"""Labels for results that have a value for each posterior draw."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Terms


def labelled(
    parameters: xr.Dataset, terms: Terms, fields: Mapping[str, tuple[Sequence[str], np.ndarray]]
) -> xr.Dataset:
    """Give each field's dimensions and array. Its first axis, not among those, runs over the draws chain by chain."""
    shape = parameters.sizes["chain"], parameters.sizes["draw"]
    result = xr.Dataset(
        {name: (("chain", "draw", *dims), x.reshape(*shape, *x.shape[1:])) for name, (dims, x) in fields.items()}
    )
    known = {name: parameters[name].to_numpy() for name in ("chain", "draw", "variate", "variate2")}
    known |= {"structure": np.array(terms.family.names), "factor": 1 + np.arange(result.sizes.get("factor", 0))}
    known["structure2"] = known["structure"]
    return result.assign_coords({name: x for name, x in known.items() if name in result.dims})
