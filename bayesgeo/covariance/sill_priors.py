"""Priors for coregionalization matrices. Each gives a factor F of the sill B = F F'.

The default prior has two parts. Data pin down the variogram matrix at a short lag,
T = sum_u B_u gamma_u, far better than any one B_u, so T is a parameter: an LKJ Cholesky factor L.
Matrix shares, which are positive definite and add up to the identity, then split it:

    B_u gamma_u = L S^(-1/2) exp(H_u) S^(-1/2) L',   S = sum_u exp(H_u).

The symmetric matrices H_u add up to zero and are Gaussian. This is the softmax for matrices. It
has no spare parameter, and it favours no direction, so the order of the variables does not matter.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import helmert

from bayesgeo.covariance import patterns
from bayesgeo.covariance.kernels import Nugget
from bayesgeo.covariance.patterns import Pattern, Rules
from bayesgeo.covariance.priors import LKJ, Gamma, Normal, Prior, declare_prior
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.sills import repaired, root
from bayesgeo.covariance.structure import Structure, label_of, name_of
from bayesgeo.errors import InputError, count
from bayesgeo.graph import matrix_functions

type Variograms = Mapping[Structure, TensorVariable]
type Couplings = Mapping[tuple[Structure, Structure], TensorVariable]
type Factored = dict[Structure, TensorVariable]

SLOPE = "residual_slope"

RELATIVE_SD = Gamma(2, 2)
"""A standard deviation, in units of the data's."""

LEVEL_SPREAD = 1.5
"""The prior deviation of the mean eigenvalue of H_u: how much whole structures differ in size."""

DIRECTION_SPREAD = 1.5
"""The prior deviation of H_u's eigenvalues about their mean: how much correlation differs by scale."""


def _correlation_factor(name: str, size: int, eta: float) -> TensorVariable:
    if size == 1:
        return pt.ones((1, 1))
    return pm.LKJCorr(f"{name}_correlation_latent", n=size, eta=np.float64(eta))


def symmetric_basis(size: int) -> np.ndarray:
    """An orthonormal basis of the symmetric matrices. Only the first has a trace."""
    rows, columns = np.tril_indices(size, -1)
    off_diagonal = np.zeros((len(rows), size, size))
    off_diagonal[np.arange(len(rows)), rows, columns] = np.sqrt(0.5)
    diagonal = helmert(size, full=True)[:, None, :] * np.eye(size)
    return np.concatenate([diagonal, off_diagonal + off_diagonal.mT])


def _share_roots(variograms: TensorVariable, structures: int, size: int) -> TensorVariable:
    """Declare the H_u, and return exp(H_u / 2).

    They are centred where all structures have equal sills, so that a long range does not bring
    a large sill with it.
    """
    basis, contrasts = symmetric_basis(size), helmert(structures)
    spread = np.full(len(basis), DIRECTION_SPREAD * np.sqrt(size / max(len(basis) - 1, 1)))
    spread[0] = LEVEL_SPREAD * np.sqrt(size)
    level = np.eye(len(basis))[0] / LEVEL_SPREAD
    centre = (contrasts @ pt.log(variograms))[:, None] * level
    latent = pm.Normal("shares_latent", centre, shape=(structures - 1, len(basis)))
    halves = contrasts.T @ latent @ (0.5 * spread[:, None] * basis.reshape(len(basis), -1))
    return matrix_functions.exponential(halves.reshape((structures, size, size)))


def _shared_factors(variograms: Variograms, couplings: Couplings, scales: Scales, rules: Rules) -> Factored:
    sd = declare_prior(RELATIVE_SD, "total_sd", (scales.size,))
    total = scales.basis @ (sd[:, None] * _correlation_factor("total", scales.size, 2.0))
    if len(variograms) == 1:
        return {structure: total / pt.sqrt(variogram) for structure, variogram in variograms.items()}
    stacked, position = pt.stack(list(variograms.values())), {s: i for i, s in enumerate(variograms)}
    if rules.proportional:
        shares = pt.square(_share_roots(stacked, len(variograms), 1)).ravel()
        return {structure: total * pt.sqrt(shares[i] / shares.sum() / stacked[i]) for structure, i in position.items()}
    roots = _share_roots(stacked, len(variograms), scales.size)
    unscaled = roots / pt.sqrt(stacked)[:, None, None]
    whole = (roots @ roots.mT).sum(axis=0)
    for (u, v), coupling in couplings.items():
        if u in position and v in position:
            cross = unscaled[position[u]] @ coupling @ unscaled[position[v]].T
            whole += cross + cross.T
    factors = total @ matrix_functions.inverse_root(whole) @ unscaled
    return {structure: factors[index] for structure, index in position.items()}


def _low_rank_factor(name: str, rank: int, scales: Scales) -> TensorVariable:
    """A singular Wishart matrix, by Bartlett's trapezoidal factor, which leaves no rotation free.

    The last pivot keeps its sign, so that its loading can pass through zero.
    """
    rows, columns = np.tril_indices(scales.size, -1, rank)
    rows, columns = np.append(rows, rank - 1), np.append(columns, rank - 1)
    loadings = pm.Normal(f"{name}_latent", shape=len(rows))
    factor = pt.zeros((scales.size, rank))[rows, columns].set(loadings)
    if rank > 1:
        leading = np.arange(rank - 1)
        pivots = pm.ChiSquared(f"{name}_pivot_latent", (rank - leading).astype(float))
        factor = factor[leading, leading].set(pt.sqrt(pivots))
    return scales.basis / np.sqrt(2 * rank) @ factor


def lkj_deviations(name: str, prior: LKJ, scales: Scales) -> TensorVariable:
    """Declare the standard deviations of an LKJ prior."""
    if prior.sd is None:
        return scales.sd * declare_prior(RELATIVE_SD, f"{name}_sd", (scales.size,))
    if isinstance(prior.sd, Prior):
        return declare_prior(prior.sd, f"{name}_sd", (scales.size,))
    return pt.stack([declare_prior(each, f"{name}_sd{i}") for i, each in enumerate(prior.sd)])


def free_entries(structure: Structure, size: int, rules: Rules) -> np.ndarray:
    """Which entries of a sill may differ from zero."""
    return rules.free(structure.sill, size, nugget=isinstance(structure, Nugget))


def _patterned_factor(name: str, free: np.ndarray, alike: Sequence[int], scales: Scales) -> TensorVariable:
    owner = np.arange(scales.size)
    owner[list(alike)] = min(alike, default=0)
    owners = np.unique(owner[free.diagonal()])
    if not len(owners):
        return pt.zeros(free.shape)
    sd = ((owner[:, None] == owners) * scales.sd[owners]) @ declare_prior(RELATIVE_SD, f"{name}_sd", (len(owners),))
    return (sd / np.sqrt(2))[:, None] * patterns.correlation_factor(name, free)


def declare_slopes(rules: Rules, scales: Scales) -> dict[str, TensorVariable]:
    """Declare the matrix of slopes, if there are any."""
    units, slopes = np.eye(scales.size), []
    for row, column, setting in rules.slopes:
        slope = declare_setting(f"{SLOPE}{row}_{column}", setting, Normal(0, 2 * scales.sd[row] / scales.sd[column]))
        slopes.append(slope * np.outer(units[row], units[column]))
    return {SLOPE: pt.add(*slopes)} if slopes else {}


def _check_rules(structure: Structure, size: int, rules: Rules) -> None:
    free, sill = free_entries(structure, size, rules), structure.sill
    if rules.proportional and not (free.all() and takes_a_share(structure, size)):
        raise InputError(
            f"With proportional=True all structures share one matrix under the default prior. So {structure.name!r} "
            "takes no sill or rank, and the model no relation or mosaic. Leave out those, or proportional."
        )
    if (free.all() and not rules.alike) or isinstance(sill, Pattern) or takes_a_share(structure, size):
        return
    matrix = np.array(sill) if isinstance(sill, tuple) else None
    if (
        matrix is None
        or np.iscomplexobj(matrix)
        or matrix[~free].any()
        or len(set(matrix.diagonal()[list(rules.alike)])) > 1
    ):
        shown = np.where(free, "*", "0").tolist()
        raise InputError(
            f"{label_of(structure, 'sill')} does not suit the model's relations or indicators, which need the form "
            f"{str(shown).replace("'", '')}{', with equal variances for a mosaic' if rules.alike else ''}. A related "
            "variable's row is that of its residual. Leave out sill and rank, or fix a real matrix of that form."
        )


def check(structure: Structure, size: int, rules: Rules) -> None:
    """Refuse a sill or a rank that does not suit the variables."""
    sill, there = structure.sill, f"the samples have {count(size, 'variable')}"
    if isinstance(sill, tuple | Pattern) and len(sill) != size:
        raise InputError(
            f"{label_of(structure, 'sill')} is {len(sill)} x {len(sill)}, but {there}. Give a "
            f"{size} x {size} matrix in the order of the variables."
        )
    if isinstance(sill, Prior) and size > 1:
        raise InputError(
            f"{label_of(structure, 'sill')} has a prior for one number, but {there}. Use bayesgeo.priors.LKJ(sd=...)."
        )
    if isinstance(sill, LKJ) and isinstance(sill.sd, tuple) and len(sill.sd) != size:
        raise InputError(
            f"{label_of(structure, 'sill')} has {count(len(sill.sd), 'prior')} for sd, but {there}. Give one for each."
        )
    if (structure.rank or size) > size:
        raise InputError(f"{label_of(structure, 'rank')} is {structure.rank}, but {there}. Give at most {size}.")
    _check_rules(structure, size, rules)


def is_scaled(structure: Structure) -> bool:
    """Whether the sill's prior takes its size from the data."""
    return not isinstance(structure.sill, tuple | Prior) and getattr(structure.sill, "sd", None) is None


def takes_a_share(structure: Structure, size: int) -> bool:
    """Whether the sill has the default prior and full rank."""
    return structure.sill in (None, "free") and (structure.rank or size) == size


def declare_factors(variograms: Variograms, scales: Scales, couplings: Couplings, rules: Rules) -> Factored:
    """Declare a factor of each sill, given unit variograms at the short lag.

    Correlated structures u and v add F_u couplings[u, v] F_v' and its transpose to the total there.
    """
    free = {s: free_entries(s, scales.size, rules) for s in variograms}
    plain = [s for s in variograms if free[s].all() and not isinstance(s.sill, Pattern)]
    sharing = {s: variograms[s] for s in plain if takes_a_share(s, scales.size)}
    factors = _shared_factors(sharing, couplings, scales, rules) if sharing else {}
    for structure in variograms:
        name, sill = name_of(structure, "sill"), structure.sill
        if isinstance(sill, LKJ):
            sd = lkj_deviations(name, sill, scales)
            factors[structure] = sd[:, None] * _correlation_factor(name, scales.size, sill.eta)
        elif isinstance(sill, Prior):
            factors[structure] = pt.sqrt(declare_prior(sill, name))[None, None]
        elif isinstance(sill, tuple):
            factors[structure] = pt.constant(root(repaired(sill).real))
        elif structure not in plain:
            factors[structure] = _patterned_factor(name, free[structure], rules.alike, scales)
        elif structure.rank and structure not in factors:
            factors[structure] = _low_rank_factor(name, structure.rank, scales)
    return {structure: factors[structure] for structure in variograms}


def report(factors: Factored, size: int, rules: Rules) -> dict[str, TensorVariable]:
    """Each structure's sill and correlation matrix."""
    declared = {}
    for structure, factor in factors.items():
        fixed = isinstance(structure.sill, tuple) and not rules.slopes
        sill = pt.constant(repaired(structure.sill).real) if fixed else factor @ factor.T
        declared[name_of(structure, "sill")] = sill = pt.specify_shape(sill, (size, size))
        single = structure.rank == 1 and factor.type.shape[1] == 1
        declared[name_of(structure, "correlation")] = pt.sign(sill) if single else correlation_matrix(sill, size)
    return declared


def scaled(matrix: TensorVariable, rows: TensorVariable, columns: TensorVariable, size: int) -> TensorVariable:
    """Divide by the deviations that two sills give. A variable that is absent correlates with none."""
    left, right = (pt.sqrt(pt.maximum((s * np.eye(size)).sum(axis=0), np.float64(1e-300))) for s in (rows, columns))
    return pt.clip(matrix / right / left[:, None], -1, 1)


def correlation_matrix(sill: TensorVariable, size: int) -> TensorVariable:
    """Correlations with an exact unit diagonal."""
    return scaled(sill, sill, sill, size) * (1 - np.eye(size)) + np.eye(size)
