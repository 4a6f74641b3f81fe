"""The mean of a variable that is a weighted sum of others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesgeo.data.design import Design
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, check_choice, listing, rows
from bayesgeo.problem.observation.recoding import Modelled

type Sums = Mapping[str, Mapping[str, float]]
"""For each such variable, the weights of its terms."""


def tie(sums: Sums, mean: Mean, variables: Sequence[Modelled], samples: SampleTable) -> tuple[Mean, np.ndarray]:
    """A mean that has no terms for the sums, and the matrix that gives every variable's mean from that one's."""
    names, mixing = [each.name for each in variables], np.eye(len(variables))
    for name, weights in sums.items():
        for each in (name, *weights):
            check_choice("variable", each, names)
        involved = [variables[names.index(each)] for each in (name, *weights)]
        if not all(each.transform.is_linear for each in involved):
            raise InputError(f"Under a transform, {name} would not be the sum of {listing(weights)}. Leave that out.")
        own_drift = isinstance(mean.drift, Mapping) and mean.drift.get(name)
        if own_drift or name in (mean.known or ()) or any(name in group for group in mean.linked or ()):
            raise InputError(f"The mean of {name} follows from those of {listing(weights)}. Leave it out of the Mean.")
        if (whole := np.all([np.isfinite(each.values) & (each.error == 0) for each in involved], axis=0)).any():
            raise InputError(
                f"{name} is measured along with {listing(weights)} "
                f"({rows(samples.frame.index[involved[0].row[whole]])}), where one of them adds nothing. "
                "Make that one NaN there."
            )
        mixing[names.index(name)] = [weights.get(each, 0) for each in names]
    return replace(mean, known={**(mean.known or {}), **dict.fromkeys(sums, 0.0)}), mixing


def tied_drift(drift: Design, mixing: np.ndarray) -> Design:
    """The drift terms of the sums too."""
    loading = np.tensordot(mixing, drift.loading, 1)
    for each in drift.covariates:
        if each.name in drift.external and (loading != drift.loading)[:, each.start : each.stop].any():
            raise InputError(f"The terms of a Sum cannot have {each.name} in their drift. Keep only coordinates there.")
    return replace(drift, loading=loading)
