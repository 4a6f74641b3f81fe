"""The linear combinations model: C(h) = sum_uv G_uv c_uv(h), in which scales are correlated.

G is one positive semi-definite matrix over all structures and variables, and c_uv is the inverse
Fourier transform of sqrt(S_u S_v) (Vargas-Guzman's dissertation, last paper). The nugget and any
unbounded structure stay apart.

The terms are the LMC's, and then one for each pair u < v, with M = G_uv + G_vu. A delay makes c_uv and
c_vu differ, and adds their odd part, with M = G_uv - G_vu.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, anisotropy_priors, lkj, offsets, patterns, sill_priors
from bayesgeo.covariance.correlation import correlation, distance
from bayesgeo.covariance.cross_kernel import cross_correlation
from bayesgeo.covariance.family import NeighbourHints
from bayesgeo.covariance.family_priors import FamilyPriors
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.covariance.priors import LKJ
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.sills import as_matrix, repaired
from bayesgeo.covariance.structure import ANISOTROPY, Parameters, Structure, is_estimated, kernel_of, label_of, name_of
from bayesgeo.errors import InputError, check_choice, listing

type Cross = str | float | LKJ | Mapping[Any, Any]
type _Pair = tuple[Structure, Structure]


def cross_key(first: str | None, second: str | None, what: str = "sill") -> str:
    """The name in the posterior of a matrix between two structures."""
    return f"{first}_{second}_cross_{what}"


def checked_cross(cross: Cross, names: list[str]) -> Cross:
    """Check the `cross` argument. Fixed matrices come back under "first/second", in the order listed."""
    if isinstance(cross, Mapping):
        fixed = {}
        for key, given in cross.items():
            pair = key.split("/") if isinstance(key, str) else list(np.ravel(key))
            numbers = as_numbers(given)
            if len(set(pair)) != 2 or len(pair) != 2 or numbers is None or np.iscomplexobj(numbers):
                raise InputError(f'cross cannot use {key!r}: {given!r}. Give {{"first/second": matrix}}.')
            for name in pair:
                check_choice("structure that can be correlated named", name, names)
            ordered = sorted(pair, key=names.index)
            fixed["/".join(ordered)] = frozen(np.atleast_2d(numbers if ordered == pair else numbers.T))
        return fixed
    if isinstance(cross, LKJ) and cross.sd is None:
        return cross
    if isinstance(cross, str | int | float) and cross in ("free", 0):
        return cross or {}
    raise InputError(f'cross={cross!r} cannot be used. Give "free", LKJ(eta), 0, or {{"first/second": matrix}}.')


@dataclass(frozen=True)
class CombinationsFamily(LinearFamily):
    """`cross` is "free", an LKJ prior, or the fixed G_uv that are not zero."""

    cross: Cross

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.ranged) < 2:
            raise InputError(
                "An LCCM correlates one scale with another, so it needs two structures that have a range. "
                "Add one, or use LMC."
            )
        first = self.ranged[0]
        if first.component_delay is not None:
            raise InputError(
                f"Components are delayed after the first, {first.name!r}. Put component_delay on a later structure."
            )
        for structure in self.ranged:
            if any(getattr(structure, name) != getattr(first, name) for name in ANISOTROPY):
                raise InputError(
                    f"Correlated structures share one anisotropy, but {first.name!r} and {structure.name!r} "
                    "differ. Give all of them the same settings."
                )
            for name in kernel_of(structure).shape_priors:
                if is_estimated(getattr(structure, name)):
                    raise InputError(f"{label_of(structure, name)} cannot be estimated in an LCCM. Give a number.")
        for structure in self.unbounded:
            if structure.component_delay is not None:
                raise InputError(f"{structure.name!r} correlates with no other scale. Leave out its component_delay.")
        if isinstance(self.cross, Mapping) and self.cross:
            size = len(self.whole_matrix(self.cross)[0])
            if not self.rules.links(size).all():
                raise InputError(
                    "Fixed cross sills cannot be joined to relations or indicators. Leave out one of them."
                )

    def whole_matrix(self, fixed: Mapping[str, Any]) -> np.ndarray:
        """G, checked and repaired, as (structures, variables, structures, variables)."""
        if free := [s.name for s in self.ranged if not isinstance(s.sill, tuple)]:
            raise InputError(f"Fixed cross sills need fixed sills. Fix those of {listing(free)}, or leave out cross.")
        names, size = [s.name for s in self.ranged], len(self.ranged[0].sill)
        whole = np.zeros((len(names), size, len(names), size))
        for key, block in {**{f"{s.name}/{s.name}": s.sill for s in self.ranged}, **fixed}.items():
            if np.shape(block) != (size, size):
                raise InputError(f"The matrix for {key} has shape {np.shape(block)}. Give {size} x {size} for all.")
            u, v = map(names.index, key.split("/"))
            whole[v, :, u], whole[u, :, v] = np.transpose(block), block
        checked = as_matrix(whole.reshape(len(names) * size, -1), "The matrix of all sills and cross sills")
        return repaired(checked).reshape(whole.shape)

    @property
    def keywords(self) -> set[str]:
        return {"component_delay"}

    @property
    def pairs(self) -> list[_Pair]:
        return list(combinations(self.ranged, 2))

    @staticmethod
    def is_offset(pair: _Pair) -> bool:
        return any(s.delay is not None or s.component_delay is not None for s in pair)

    @property
    def parity(self) -> np.ndarray:
        crossed = [sign for pair in self.pairs for sign in [1.0, -1.0][: 1 + self.is_offset(pair)]]
        return np.append(super().parity, crossed)

    @property
    def partners(self) -> np.ndarray:
        partners, at = super().partners, self.structures.index
        crossed = [pair for pair in self.pairs for _ in range(1 + self.is_offset(pair))]
        for term, (u, v) in enumerate(crossed, len(self.structures)):
            partners[at(u), term], partners[at(v), term] = at(v), at(u)
        return partners

    @property
    def difference_step(self) -> float:
        """Longer than usual, or the rounding in the table of cross terms would show."""
        return 2e-3

    @staticmethod
    def cross_kernel(pair: _Pair, parameters: Parameters, lags: Lags) -> TensorVariable:
        u, v = pair
        ratio = parameters[name_of(v, "range")] / parameters[name_of(u, "range")]
        return cross_correlation(u, v, lags.vector.type.shape[0], distance(u, parameters, lags), ratio)

    def parts(self, parameters: Parameters) -> TensorVariable:
        own, crossed = np.eye(len(self.structures))[:, :, None, None], []
        for u, v in self.pairs:
            block = parameters[cross_key(u.name, v.name)]
            of_u, of_v = own[self.structures.index(u)] * block, own[self.structures.index(v)] * block.T
            crossed += [of_u + of_v, of_u - of_v][: 1 + self.is_offset((u, v))]
        return pt.concatenate([super().parts(parameters), pt.stack(crossed, axis=1)], axis=1)

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        terms = super().kernels(parameters, lags)
        for pair in self.pairs:
            if not self.is_offset(pair):
                terms.append(self.cross_kernel(pair, parameters, lags))
                continue
            shifts = (
                offsets.of_sites(a, parameters, lags.first) - offsets.of_sites(b, parameters, lags.second)
                for a, b in (pair, pair[::-1])
            )
            forward, backward = (self.cross_kernel(pair, parameters, lags.less(shift)) for shift in shifts)
            terms += [(forward + backward) / 2, (forward - backward) / 2]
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

    def estimated(self, ndim: int) -> list[str]:
        crossed = (
            []
            if isinstance(self.covariance.cross, Mapping)
            else [cross_key(u.name, v.name) for u, v in self.covariance.pairs]
        )
        return super().estimated(ndim) + crossed

    def declare_anisotropy(self, scales: Scales) -> dict[str, TensorVariable]:
        """The structures that have a range share the first one's anisotropy."""
        first = self.covariance.ranged[0]
        shared = anisotropy_priors.declare(first, scales.lengths(first))
        declared = {
            name_of(structure, parameter): shared[name_of(first, parameter)]
            for structure in self.covariance.ranged
            for parameter in anisotropy.settings(structure, scales.ndim)
        }
        for structure in self.covariance.unbounded:
            declared |= anisotropy_priors.declare(structure, scales.lengths(structure))
        return declared

    def _declare_correlations(self, size: int) -> dict[_Pair, TensorVariable]:
        """The correlations between the factors of two structures, if they are estimated."""
        if isinstance(self.covariance.cross, Mapping):
            return {}
        names, ranks = (
            [name_of(s, "cross") for s in self.covariance.ranged],
            [s.rank or size for s in self.covariance.ranged],
        )
        blocks = lkj.cross_blocks(
            names, ranks, self.covariance.cross.eta if isinstance(self.covariance.cross, LKJ) else 1.0
        )
        if not (links := self.covariance.rules.links(size)).all():
            blocks = {pair: block * patterns.block_mask(links, "Each sill") for pair, block in blocks.items()}
        return {(self.covariance.ranged[u], self.covariance.ranged[v]): block for (u, v), block in blocks.items()}

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        declared, size = self.declare_geometry(scales), scales.size
        for s in self.covariance.ranged:
            if s.component_delay is not None:
                declared[name_of(s, "component_delay")] = offsets.declare_vector(s, "component_delay", declared, scales)
        lags = self.short_lags(scales)
        own = {s: correlation(s, declared, lags) for s in self.covariance.structures}
        correlations, couplings = self._declare_correlations(size), {}
        ends = Lags(*map(pt.constant, Lags.of(np.vstack([np.zeros(scales.ndim), lags.vector.data.T]))))
        for pair, block in correlations.items():
            if not self.covariance.is_offset(pair):
                crossed = self.covariance.cross_kernel(pair, declared, ends)
                couplings[pair] = block * (crossed[0] - crossed[1:].mean())
        factors = self.declare_factors(own, declared, scales, couplings)
        declared |= sill_priors.report(factors, size, self.covariance.rules)
        blocks = {(u, v): factors[u] @ block @ factors[v].T for (u, v), block in correlations.items()}
        if isinstance(self.covariance.cross, Mapping) and self.covariance.cross:
            whole, index = self.covariance.whole_matrix(self.covariance.cross), self.covariance.ranged.index
            declared |= {name_of(s, "sill"): pt.constant(whole[index(s), :, index(s)]) for s in self.covariance.ranged}
            blocks = {(u, v): pt.constant(whole[index(u), :, index(v)]) for u, v in self.covariance.pairs}
        for u, v in self.covariance.pairs:
            declared[cross_key(u.name, v.name)] = block = blocks.get((u, v), pt.zeros((size, size)))
            sills = declared[name_of(u, "sill")], declared[name_of(v, "sill")]
            declared[cross_key(u.name, v.name, "correlation")] = sill_priors.scaled(block, *sills, size)
        return declared

    def _mirrored(self, draws: Mapping[str, np.ndarray]) -> list[str]:
        """The component delays, if data cannot tell them from their opposites. That is so for one variable."""
        moved = [s for s in self.covariance.ranged if s.component_delay is not None]
        single = draws[name_of(self.covariance.ranged[0], "sill")].shape[-1] == 1
        even = all(offsets.has_even_prior(s.component_delay) for s in moved)
        return [name_of(s, "component_delay") for s in moved] if single and even else []

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        draws = super().identify(draws, ndim)
        if names := self._mirrored(draws):
            sign = offsets.one_way(draws[names[0]])[..., None]
            draws |= {name: sign * draws[name] for name in names}
        return draws

    def unfold(self, draws: Sequence[Mapping[str, np.ndarray]]) -> Sequence[Mapping[str, np.ndarray]]:
        names = self._mirrored(draws[0])
        return [{**draw, **{name: (-1) ** i * draw[name] for name in names}} for i, draw in enumerate(draws)]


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
