"""The mean of a variable that is a weighted sum of others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from bayesgeo.data.design import Design
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, check_choice, listing, rows
from bayesgeo.problem.observation.recoding import Modelled

type Sums = Mapping[str, Mapping[str, float]]
"""For each such variable, the weights of its terms."""


def tie(sums: Sums, mean: Mean, variables: Sequence[Modelled], samples: SampleTable) -> tuple[Mean, np.ndarray]:
    """A mean that has no terms for the sums, and the matrix that gives every variable's mean from that one's."""
    names = [variable.name for variable in variables]
    mixing = np.eye(len(variables))
    for name, weights in sums.items():
        terms = list(weights)
        for involved in (name, *terms):
            check_choice("variable", involved, names)
        _check_sum(variables[names.index(name)], [variables[names.index(term)] for term in terms], mean, samples)
        mixing[names.index(name)] = [weights.get(other, 0) for other in names]
    if len(sums) > 1:
        _check_not_overdetermined(mixing, variables, samples)
    known = {**(mean.known or {}), **dict.fromkeys(sums, 0.0)}
    return replace(mean, known=known), mixing


def _check_sum(total: Modelled, terms: Sequence[Modelled], mean: Mean, samples: SampleTable) -> None:
    """Refuse a transform, a mean or data with which a variable cannot be the sum of these terms."""
    name = total.name
    term_names = listing(term.name for term in terms)
    involved = [total, *terms]
    if not all(variable.transform.is_linear for variable in involved):
        raise InputError(f"Under a transform, {name} would not be the sum of {term_names}. Leave that out.")

    has_own_drift = isinstance(mean.drift, Mapping) and mean.drift.get(name)
    is_known = name in (mean.known or ())
    is_linked = any(name in group for group in mean.linked or ())
    if has_own_drift or is_known or is_linked:
        raise InputError(f"The mean of {name} follows from those of {term_names}. Leave it out of the Mean.")

    measured_exactly = [np.isfinite(variable.values) & (variable.error == 0) for variable in involved]
    redundant = np.all(measured_exactly, axis=0)
    if redundant.any():
        where = rows(samples.frame.index[total.row[redundant]])
        raise InputError(
            f"{name} is measured along with {term_names} ({where}), where one of them adds nothing. "
            "Make that one NaN there."
        )


def _check_not_overdetermined(mixing: np.ndarray, variables: Sequence[Modelled], samples: SampleTable) -> None:
    """Refuse a sample whose values follow from each other by several sums together."""
    is_exact = np.transpose([np.isfinite(variable.values) & (variable.error == 0) for variable in variables])
    names = np.array([variable.name for variable in variables])
    for pattern in np.unique(is_exact, axis=0):
        dependent = np.abs(null_space(mixing[pattern].T)).sum(axis=1) > 1e-9 if pattern.any() else pattern
        if dependent.any():
            involved = np.flatnonzero(pattern)[dependent]
            where = rows(samples.frame.index[variables[involved[0]].row[is_exact[:, involved].all(axis=1)]])
            raise InputError(
                f"{listing(names[involved])} are measured together ({where}), but by the sums each follows from the "
                "others. Make one of them NaN there, or give it an error with Samples(errors=...)."
            )


def tied_drift(drift: Design, mixing: np.ndarray) -> Design:
    """The drift in which each sum has the terms of its variables, by the `mixing` that `tie` gives."""
    loading = np.tensordot(mixing, drift.loading, 1)
    changed = loading != drift.loading
    for covariate in drift.covariates:
        if covariate.name in drift.external and changed[:, covariate.start : covariate.stop].any():
            raise InputError(
                f"The terms of a Sum cannot have {covariate.name} in their drift. Keep only coordinates there."
            )
    return replace(drift, loading=loading)
