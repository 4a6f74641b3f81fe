"""Priors for coregionalization matrices. Each gives a factor F of the sill B = F F'.

A sill may be fixed, or have the user's own prior, zeros in chosen places, or a low rank. All the others together
take the default prior in `shares`.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import lkj, patterns, shares
from bayesgeo.covariance.kernels import Nugget
from bayesgeo.covariance.patterns import Pattern, Rules
from bayesgeo.covariance.priors import LKJ, Normal, Prior, declare_prior
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.shares import RELATIVE_SD, Couplings, Factored, Variograms
from bayesgeo.covariance.sills import repaired, root
from bayesgeo.covariance.structure import Structure, has_complex_sill, has_fixed_sill, label_of, name_of
from bayesgeo.errors import InputError, count

SLOPE = "residual_slope"
"""The name in the posterior of the matrix of the relations' slopes."""


def free_entries(structure: Structure, size: int, rules: Rules) -> np.ndarray:
    """Which entries of a sill may differ from zero."""
    return rules.free(structure.sill, size, nugget=isinstance(structure, Nugget))


def is_scaled(structure: Structure) -> bool:
    """Whether the sill's prior takes its size from the data."""
    if isinstance(structure.sill, LKJ):
        return structure.sill.sd is None
    return not isinstance(structure.sill, tuple | Prior)


def takes_a_share(structure: Structure, size: int) -> bool:
    """Whether the sill has the default prior and full rank."""
    return structure.sill in (None, "free") and structure.rank in (None, size)


def _has_zeros(structure: Structure, size: int, rules: Rules) -> bool:
    """Whether the user or the rules gave the sill a pattern of zeros."""
    return isinstance(structure.sill, Pattern) or not free_entries(structure, size, rules).all()


def check(structure: Structure, size: int, rules: Rules) -> None:
    """Refuse a sill or a rank that does not suit the variables, or the rules."""
    _check_size(structure, size)
    _check_rules(structure, size, rules)


def _check_size(structure: Structure, size: int) -> None:
    sill = structure.sill
    label = label_of(structure, "sill")
    in_samples = f"the samples have {count(size, 'variable')}"
    if isinstance(sill, tuple | Pattern) and len(sill) != size:
        raise InputError(
            f"{label} is {len(sill)} x {len(sill)}, but {in_samples}. Give a "
            f"{size} x {size} matrix in the order of the variables."
        )
    if isinstance(sill, Prior) and size > 1:
        raise InputError(f"{label} has a prior for one number, but {in_samples}. Use bayesgeo.priors.LKJ(sd=...).")
    if isinstance(sill, LKJ) and isinstance(sill.sd, tuple) and len(sill.sd) != size:
        raise InputError(f"{label} has {count(len(sill.sd), 'prior')} for sd, but {in_samples}. Give one for each.")
    if structure.rank is not None and structure.rank > size:
        raise InputError(f"{label_of(structure, 'rank')} is {structure.rank}, but {in_samples}. Give at most {size}.")


def _check_rules(structure: Structure, size: int, rules: Rules) -> None:
    free = free_entries(structure, size, rules)
    if rules.proportional and not (free.all() and takes_a_share(structure, size)):
        raise InputError(
            f"With proportional=True all structures share one matrix under the default prior. So {structure.name!r} "
            "takes no sill or rank, and the model no relation or mosaic. Leave out those, or proportional."
        )

    is_unconstrained = free.all() and not rules.alike
    prior_follows_rules = isinstance(structure.sill, Pattern) or takes_a_share(structure, size)
    if is_unconstrained or prior_follows_rules or _is_fixed_in_form(structure, free, rules.alike):
        return
    form = str(np.where(free, "*", "0").tolist()).replace("'", "")
    if rules.alike:
        form += ", with equal variances for a mosaic"
    raise InputError(
        f"{label_of(structure, 'sill')} does not suit the model's relations or indicators, which need the form "
        f"{form}. A related variable's row is that of its residual. Leave out sill and rank, or fix a real matrix of "
        "that form."
    )


def _is_fixed_in_form(structure: Structure, free: np.ndarray, alike: Sequence[int]) -> bool:
    """Whether the sill is a real matrix that is zero where it is not `free`, with one variance for those `alike`."""
    if not has_fixed_sill(structure) or has_complex_sill(structure):
        return False
    matrix = np.array(structure.sill)
    variances = set(matrix.diagonal()[list(alike)])
    return not matrix[~free].any() and len(variances) <= 1


def declare_slopes(rules: Rules, scales: Scales) -> dict[str, TensorVariable]:
    """Declare the matrix of slopes, if there are any."""
    if not rules.slopes:
        return {}
    identity = np.eye(scales.size)
    entries = []
    for row, column, setting in rules.slopes:
        default = Normal(0, 2 * scales.sd[row] / scales.sd[column])
        slope = declare_setting(f"{SLOPE}{row}_{column}", setting, default)
        entries.append(slope * np.outer(identity[row], identity[column]))
    return {SLOPE: pt.add(*entries)}


def declare_factors(
    variograms: Variograms, scales: Scales, couplings: Couplings, rules: Rules, lasting: Sequence[Structure] = ()
) -> Factored:
    """Declare a factor of each sill, given unit variograms at the short lag.

    The `lasting` structures share a total of their own. Each site shows them once, but the others at every visit.
    """
    sharing = {
        structure: variogram
        for structure, variogram in variograms.items()
        if takes_a_share(structure, scales.size) and not _has_zeros(structure, scales.size, rules)
    }
    apart = {} if rules.proportional else {each: sharing.pop(each) for each in lasting if each in sharing}
    shared: Factored = {}
    for prefix, group in {"": sharing, "lasting_": apart}.items():
        if group:
            shared |= shares.declare(group, couplings, scales, prefix, proportional=rules.proportional)
    return {
        structure: shared[structure] if structure in shared else _own_factor(structure, scales, rules)
        for structure in variograms
    }


def _own_factor(structure: Structure, scales: Scales, rules: Rules) -> TensorVariable:
    """Declare the factor of a sill that takes no share of the total."""
    name = name_of(structure, "sill")
    sill = structure.sill
    if isinstance(sill, LKJ):
        sd = lkj_deviations(name, sill, scales)
        return sd[:, None] * lkj.real_factor(name, scales.size, sill.eta)
    if isinstance(sill, Prior):
        return pt.sqrt(declare_prior(sill, name))[None, None]
    if has_fixed_sill(structure):
        return pt.constant(root(repaired(sill).real))
    if _has_zeros(structure, scales.size, rules):
        return _patterned_factor(name, free_entries(structure, scales.size, rules), rules.alike, scales)
    assert structure.rank is not None
    return _low_rank_factor(name, structure.rank, scales)


def lkj_deviations(name: str, prior: LKJ, scales: Scales) -> TensorVariable:
    """Declare the standard deviations of an LKJ prior."""
    if prior.sd is None:
        return scales.sd * declare_prior(RELATIVE_SD, f"{name}_sd", (scales.size,))
    if isinstance(prior.sd, Prior):
        return declare_prior(prior.sd, f"{name}_sd", (scales.size,))
    return pt.stack([declare_prior(each, f"{name}_sd{index}") for index, each in enumerate(prior.sd)])


def _patterned_factor(name: str, free: np.ndarray, alike: Sequence[int], scales: Scales) -> TensorVariable:
    """The factor of a sill that is zero where it is not `free`, and has one variance for the variables `alike`."""
    # Variables that are alike all take the deviation of the first of them.
    source = np.arange(scales.size)
    source[list(alike)] = min(alike, default=0)
    sources = np.unique(source[free.diagonal()])
    if not len(sources):
        return pt.zeros(free.shape)
    relative_sd = declare_prior(RELATIVE_SD, f"{name}_sd", (len(sources),))
    to_variables = (source[:, None] == sources) * scales.sd[sources]
    sd = to_variables @ relative_sd / np.sqrt(2)
    return sd[:, None] * patterns.correlation_factor(name, free)


def _low_rank_factor(name: str, rank: int, scales: Scales) -> TensorVariable:
    """A singular Wishart matrix, by Bartlett's trapezoidal factor, which leaves no rotation free.

    The last pivot keeps its sign, so that its loading can pass through zero.
    """
    rows, columns = np.tril_indices(scales.size, -1, rank)
    last_pivot = rank - 1
    rows = np.append(rows, last_pivot)
    columns = np.append(columns, last_pivot)
    loadings = pm.Normal(f"{name}_latent", shape=len(rows))
    factor = pt.zeros((scales.size, rank))[rows, columns].set(loadings)
    if rank > 1:
        leading = np.arange(last_pivot)
        pivots = pm.ChiSquared(f"{name}_pivot_latent", (rank - leading).astype(float))
        factor = factor[leading, leading].set(pt.sqrt(pivots))
    return scales.basis / np.sqrt(2 * rank) @ factor


def report(factors: Factored, size: int, rules: Rules) -> dict[str, TensorVariable]:
    """Each structure's sill and correlation matrix, under their names in the posterior."""
    declared = {}
    for structure, factor in factors.items():
        is_as_given = has_fixed_sill(structure) and not rules.slopes
        sill = pt.constant(repaired(structure.sill).real) if is_as_given else factor @ factor.T
        sill = pt.specify_shape(sill, (size, size))
        has_one_factor = structure.rank == 1 and factor.type.shape[1] == 1
        correlation = pt.sign(sill) if has_one_factor else correlation_matrix(sill, size)
        declared[name_of(structure, "sill")] = sill
        declared[name_of(structure, "correlation")] = correlation
    return declared


def scaled(matrix: TensorVariable, row_sill: TensorVariable, column_sill: TensorVariable, size: int) -> TensorVariable:
    """Divide by the deviations that two sills give. A variable that is absent correlates with none."""
    row_sd = _deviations(row_sill, size)
    column_sd = _deviations(column_sill, size)
    return pt.clip(matrix / column_sd / row_sd[:, None], -1, 1)


def _deviations(sill: TensorVariable, size: int) -> TensorVariable:
    variances = (sill * np.eye(size)).sum(axis=0)
    return pt.sqrt(pt.maximum(variances, np.float64(1e-300)))


def correlation_matrix(sill: TensorVariable, size: int) -> TensorVariable:
    """Correlations with an exact unit diagonal."""
    return scaled(sill, sill, sill, size) * (1 - np.eye(size)) + np.eye(size)
