"""The linear combinations model: C(h) = sum_uv G_uv c_uv(h), in which scales are correlated.

G is one positive semi-definite matrix over all structures and variables, and c_uv is the inverse
Fourier transform of sqrt(S_u S_v) (Vargas-Guzman's dissertation, last paper). The nugget, any
unbounded structure and any that changes in time stay apart.

The terms are the LMC's, and then one for each pair u < v, with M = G_uv + G_vu. A delay makes c_uv and
c_vu differ, and adds their odd part, with M = G_uv - G_vu.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, anisotropy_priors, lkj, offsets, patterns, sill_priors
from bayesgeo.covariance.correlation import distance
from bayesgeo.covariance.cross_kernel import cross_correlation
from bayesgeo.covariance.cross_sills import Cross, joint_sill
from bayesgeo.covariance.family import NeighbourHints
from bayesgeo.covariance.family_priors import FamilyPriors
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.priors import LKJ
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.shares import Couplings
from bayesgeo.covariance.structure import (
    ANISOTROPY,
    Parameters,
    Structure,
    changes_in_time,
    has_range,
    is_convolved,
    is_estimated,
    kernel_of,
    label_of,
    name_of,
)
from bayesgeo.errors import InputError

type _Pair = tuple[Structure, Structure]
type _ByPair = dict[_Pair, TensorVariable]


def cross_key(first: str | None, second: str | None, what: str = "sill") -> str:
    """The name in the posterior of a matrix between two structures."""
    return f"{first}_{second}_cross_{what}"


def can_correlate(structure: Structure) -> bool:
    """Whether an LCCM can correlate a structure with others."""
    return has_range(structure) and not changes_in_time(structure)


def _is_delayed(pair: _Pair) -> bool:
    """Whether either structure has a delay, which gives their cross-covariance an odd part."""
    return any(structure.delay is not None or structure.component_delay is not None for structure in pair)


def _cross_kernel(pair: _Pair, parameters: Parameters, lags: Lags, has_time: bool) -> TensorVariable:
    """c_uv at the lags, before any delay."""
    first, second = pair
    lags = lags.without_time() if has_time else lags
    ndim = lags.vector.type.shape[0]
    range_ratio = parameters[name_of(second, "range")] / parameters[name_of(first, "range")]
    return cross_correlation(first, second, ndim, distance(first, parameters, lags), range_ratio)


def _delay_between(at_first: Structure, at_second: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """The delay of one component at each lag's first site, less that of another at its second."""
    first_delay = offsets.of_sites(at_first, parameters, lags.first)
    second_delay = offsets.of_sites(at_second, parameters, lags.second)
    return first_delay - second_delay


@dataclass(frozen=True)
class CombinationsFamily(LinearFamily):
    """The covariance of an LCCM.

    Attributes
    ----------
    cross
        "free", an LKJ prior, or the fixed G_uv that are not zero, under "first/second".
    """

    cross: Cross

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.correlated) < 2:
            raise InputError(
                "An LCCM correlates one scale with another, so it needs two structures that have a range, and "
                "that do not change in time. Add one, or use LMC."
            )
        self._check_correlated()
        for structure in self.spatial:
            if structure.component_delay is not None and structure not in self.correlated:
                raise InputError(f"{structure.name!r} correlates with no other scale. Leave out its component_delay.")
        if self.fixed_cross_sills:
            size = joint_sill(self.correlated, self.fixed_cross_sills).shape[1]
            if not self.rules.links(size).all():
                raise InputError(
                    "Fixed cross sills cannot be joined to relations or indicators. Leave out one of them."
                )

    def _check_correlated(self) -> None:
        """Refuse structures that cannot be correlated with each other."""
        first = self.correlated[0]
        if first.component_delay is not None:
            raise InputError(
                f"Components are delayed after the first, {first.name!r}. Put component_delay on a later structure."
            )
        for structure in self.correlated:
            if any(getattr(structure, name) != getattr(first, name) for name in ANISOTROPY):
                raise InputError(
                    f"Correlated structures share one anisotropy, but {first.name!r} and {structure.name!r} "
                    "differ. Give all of them the same settings."
                )
            if is_convolved(structure):
                raise InputError(
                    f"{structure.name!r} has a filter for each variable, and an LCCM one for each scale. Use an LMC."
                )
            for name in kernel_of(structure).shape_priors:
                if is_estimated(getattr(structure, name)):
                    raise InputError(f"{label_of(structure, name)} cannot be estimated in an LCCM. Give a number.")

    @property
    def correlated(self) -> list[Structure]:
        """The structures that may correlate with each other."""
        return [structure for structure in self.structures if can_correlate(structure)]

    @property
    def keywords(self) -> set[str]:
        return {"component_delay"}

    @property
    def fixed_cross_sills(self) -> Mapping[str, object]:
        """The G_uv that the user gave."""
        return self.cross if isinstance(self.cross, Mapping) else {}

    @property
    def pairs(self) -> list[_Pair]:
        """Each two structures that can be correlated, in the order listed."""
        return list(combinations(self.correlated, 2))

    @property
    def _cross_terms(self) -> list[tuple[_Pair, float]]:
        """The pair and the parity of each term that follows the LMC's."""
        terms = []
        for pair in self.pairs:
            terms.append((pair, 1.0))
            if _is_delayed(pair):
                terms.append((pair, -1.0))
        return terms

    @property
    def parity(self) -> np.ndarray:
        return np.append(super().parity, [parity for _, parity in self._cross_terms])

    @property
    def lasting_terms(self) -> np.ndarray:
        return np.append(super().lasting_terms, [self.has_time] * len(self._cross_terms))

    @property
    def partners(self) -> np.ndarray:
        partners = super().partners
        for term, (pair, _) in enumerate(self._cross_terms, start=len(self.structures)):
            first, second = map(self.structures.index, pair)
            partners[first, term] = second
            partners[second, term] = first
        return partners

    @property
    def difference_step(self) -> float:
        """Longer than usual, or the rounding in the table of cross terms would show."""
        return 2e-3

    def parts(self, parameters: Parameters) -> TensorVariable:
        only_in = np.eye(len(self.structures))[:, :, None, None]
        cross_parts = []
        for first, second in self.pairs:
            cross_sill = parameters[cross_key(first.name, second.name)]
            of_first = only_in[self.structures.index(first)] * cross_sill
            of_second = only_in[self.structures.index(second)] * cross_sill.T
            cross_parts.append(of_first + of_second)
            if _is_delayed((first, second)):
                cross_parts.append(of_first - of_second)
        return pt.concatenate([super().parts(parameters), pt.stack(cross_parts, axis=1)], axis=1)

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        terms = super().kernels(parameters, lags)
        for pair in self.pairs:
            if not _is_delayed(pair):
                terms.append(_cross_kernel(pair, parameters, lags, self.has_time))
                continue
            first, second = pair
            forward, backward = (
                _cross_kernel(pair, parameters, lags.less(_delay_between(*ends, parameters, lags)), self.has_time)
                for ends in ((first, second), (second, first))
            )
            terms.append((forward + backward) / 2)
            terms.append((forward - backward) / 2)
        return terms

    @property
    def priors(self) -> FamilyPriors:
        return CombinationsPriors(self)

    @property
    def neighbour_hints(self) -> NeighbourHints:
        return CombinationsHints(self)


@dataclass(frozen=True)
class CombinationsPriors(FamilyPriors):
    """The LMC's priors, with one anisotropy for all scales and the correlations between them."""

    covariance: CombinationsFamily

    @property
    def _estimates_cross_sills(self) -> bool:
        return is_estimated(self.covariance.cross)

    @property
    def _delayed_components(self) -> list[Structure]:
        return [structure for structure in self.covariance.correlated if structure.component_delay is not None]

    def estimated(self, ndim: int) -> list[str]:
        names = super().estimated(ndim)
        if self._estimates_cross_sills:
            names += [cross_key(first.name, second.name) for first, second in self.covariance.pairs]
        return names

    def confusable_names(self, ndim: int) -> list[str]:
        names = super().confusable_names(ndim)
        names += [cross_key(first.name, second.name) for first, second in self.covariance.pairs]
        if any(map(_is_delayed, self.covariance.pairs)):
            for structure in self.covariance.correlated:
                names += [name_of(structure, "delay"), name_of(structure, "component_delay")]
        return names

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        covariance = self.covariance
        declared = self.declare_geometry(scales)
        for structure in self._delayed_components:
            delay = offsets.declare_vector(structure, "component_delay", declared, scales)
            declared[name_of(structure, "component_delay")] = delay

        lags = self.short_lags(scales)
        correlations = self.short_correlations(declared, scales)
        factor_correlations = self._declare_factor_correlations(scales.size)
        couplings = _couplings(factor_correlations, declared, lags, covariance.has_time)
        factors = self.declare_factors(correlations, declared, scales, couplings)
        declared |= sill_priors.report(factors, scales.size, covariance.rules)

        if covariance.fixed_cross_sills:
            repaired_sills, cross_sills = self._fixed_sills()
            declared |= repaired_sills
        else:
            cross_sills = {
                (first, second): factors[first] @ between @ factors[second].T
                for (first, second), between in factor_correlations.items()
            }
        return declared | self._report_cross_sills(cross_sills, declared, scales.size)

    def declare_anisotropy(self, scales: Scales) -> dict[str, TensorVariable]:
        """The structures that have a range share the first one's anisotropy."""
        first = self.covariance.correlated[0]
        shared = anisotropy_priors.declare(first, scales.lengths(first))
        declared = {
            name_of(structure, parameter): shared[name_of(first, parameter)]
            for structure in self.covariance.correlated
            for parameter in anisotropy.settings(structure, scales.map_axes)
        }
        for structure in self.covariance.spatial:
            if not can_correlate(structure):
                declared |= anisotropy_priors.declare(structure, scales.lengths(structure))
        return declared

    def _declare_factor_correlations(self, size: int) -> _ByPair:
        """The correlations between the factors of each two structures, if they are estimated."""
        if not self._estimates_cross_sills:
            return {}
        correlated = self.covariance.correlated
        cross = self.covariance.cross
        blocks = lkj.cross_blocks(
            names=[name_of(structure, "cross") for structure in correlated],
            sizes=[structure.rank or size for structure in correlated],
            eta=cross.eta if isinstance(cross, LKJ) else 1.0,
        )
        links = self.covariance.rules.links(size)
        if not links.all():
            mask = patterns.block_mask(links, "Each sill")
            blocks = {positions: block * mask for positions, block in blocks.items()}
        return {(correlated[first], correlated[second]): block for (first, second), block in blocks.items()}

    def _fixed_sills(self) -> tuple[dict[str, TensorVariable], _ByPair]:
        """The sills by name, and the cross sills, after they have been repaired as one matrix."""
        correlated = self.covariance.correlated
        joint = joint_sill(correlated, self.covariance.fixed_cross_sills)

        def block(first: Structure, second: Structure) -> TensorVariable:
            return pt.constant(joint[correlated.index(first), :, correlated.index(second)])

        sills = {name_of(structure, "sill"): block(structure, structure) for structure in correlated}
        cross_sills = {pair: block(*pair) for pair in self.covariance.pairs}
        return sills, cross_sills

    def _report_cross_sills(self, cross_sills: _ByPair, declared: Parameters, size: int) -> dict[str, TensorVariable]:
        """Each pair's cross sill and cross correlation, under their names in the posterior."""
        reported = {}
        for first, second in self.covariance.pairs:
            cross_sill = cross_sills.get((first, second), pt.zeros((size, size)))
            first_sill = declared[name_of(first, "sill")]
            second_sill = declared[name_of(second, "sill")]
            correlations = sill_priors.scaled(cross_sill, first_sill, second_sill, size)
            reported[cross_key(first.name, second.name)] = cross_sill
            reported[cross_key(first.name, second.name, "correlation")] = correlations
        return reported

    def _reversible_delays(self, draws: Mapping[str, np.ndarray]) -> list[str]:
        """The component delays, if data cannot tell them from their opposites. That is so for one variable."""
        delayed = self._delayed_components
        size = draws[name_of(self.covariance.correlated[0], "sill")].shape[-1]
        if size == 1 and all(offsets.has_even_prior(structure.component_delay) for structure in delayed):
            return [name_of(structure, "component_delay") for structure in delayed]
        return []

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        draws = super().identify(draws, ndim)
        names = self._reversible_delays(draws)
        if names:
            signs = offsets.one_way(draws[names[0]])[..., None]
            draws |= {name: signs * draws[name] for name in names}
        return draws

    def unfold(self, draws: Sequence[Mapping[str, np.ndarray]]) -> Sequence[Mapping[str, np.ndarray]]:
        """Reverse the delays in every second draw, since both ways are equally likely."""
        names = self._reversible_delays(draws[0])
        unfolded = []
        for index, draw in enumerate(draws):
            sign = (-1) ** index
            unfolded.append({**draw, **{name: sign * draw[name] for name in names}})
        return unfolded


def _couplings(factor_correlations: _ByPair, declared: Parameters, short_lags: Lags, has_time: bool) -> Couplings:
    """What each pair without a delay adds to the variogram at the short lags, between its two factors."""
    vectors = short_lags.vector.data.T
    zero_and_short_lags = Lags.of(np.vstack([np.zeros(vectors.shape[1]), vectors])).constant()
    couplings = {}
    for pair, between in factor_correlations.items():
        if not _is_delayed(pair):
            kernel = _cross_kernel(pair, declared, zero_and_short_lags, has_time)
            couplings[pair] = between * (kernel[0] - kernel[1:].mean())
    return couplings


@dataclass(frozen=True)
class CombinationsHints(NeighbourHints):
    """Two components correlate most at the difference of their delays."""

    covariance: CombinationsFamily

    def shifted_peaks(self, draw: Mapping[str, np.ndarray]) -> list[tuple[Structure, np.ndarray]]:
        peaks = []
        for first, second in self.covariance.pairs:
            if first.component_delay is None and second.component_delay is None:
                continue
            first_delay = draw.get(name_of(first, "component_delay"), 0.0)
            second_delay = draw.get(name_of(second, "component_delay"), 0.0)
            peaks.append((first, np.subtract(second_delay, first_delay)))
        return peaks
