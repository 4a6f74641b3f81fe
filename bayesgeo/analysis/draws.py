"""Arrays that have a value for each posterior draw, and their labels."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesgeo.covariance.terms import Terms, draws_of

type Field = tuple[Sequence[str], np.ndarray]
"""An array whose first axis runs over the draws, chain by chain, and the names of its other axes."""


def labelled(parameters: xr.Dataset, terms: Terms, fields: Mapping[str, Field]) -> xr.Dataset:
    """Gather fields into a Dataset, with the labels of the model's draws, variables, structures and factors."""
    chains = parameters.sizes["chain"]
    draws = parameters.sizes["draw"]
    result = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, draws, *values.shape[1:]))
            for name, (dims, values) in fields.items()
        }
    )
    labels = {dim: parameters[dim].to_numpy() for dim in ("chain", "draw", "variate", "variate2")}
    labels["structure"] = np.array(terms.family.names)
    labels["factor"] = 1 + np.arange(result.sizes.get("factor", 0))
    labels["structure2"] = labels["structure"]
    return result.assign_coords({dim: values for dim, values in labels.items() if dim in result.dims})


def variables_of(parameters: xr.Dataset) -> list[str]:
    """The names of a model's variables."""
    return parameters["variate"].to_numpy().tolist()


def sills_of(parameters: xr.Dataset, terms: Terms) -> np.ndarray:
    """The sills as (draws, structures, variables, variables). Those of a BMC are complex."""
    return np.array([terms.family.factorisation.sills(draw) for draw in draws_of(parameters)])
