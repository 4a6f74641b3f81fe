"""The bilinear model of coregionalization: C(h) = sum_u A_u f_u(h) - B_u g_u(h).

A + iB is Hermitian and positive semi-definite, and f + ig is a complex covariance (Grzebyk and
Wackernagel 1994, equation 23). With r a structure's own correlation, the two forms are

    shifted:    f = r(h),             g = [r(h - t) - r(h + t)] / 2
    modulated:  f = r(h) cos(w.h),    g = r(h) sin(w.h)

The even terms come first, and then an odd one for each structure but the nugget.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import lkj, offsets, patterns, sill_priors
from bayesgeo.covariance.factorisation import Factorisation, Factors
from bayesgeo.covariance.family import Family, NeighbourHints
from bayesgeo.covariance.family_priors import FamilyPriors, sill_unit
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.priors import LKJ
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.shares import Factored
from bayesgeo.covariance.sills import repaired
from bayesgeo.covariance.structure import (
    Parameters,
    Structure,
    changes_in_time,
    has_complex_sill,
    has_fixed_sill,
    kernel_of,
    label_of,
    name_of,
)
from bayesgeo.errors import InputError

_ODD_PART_ETA = 2.0
_INFORMATION_PER_SITE = 0.125
"""About what one site says of K under a long shift, as a share of the prior's precision. It affects only speed."""


class _ComplexFactor(NamedTuple):
    """A factor F of the Hermitian sill A + iB = F F*. Gradients cannot pass through complex numbers."""

    real: TensorVariable
    imaginary: TensorVariable


@dataclass(frozen=True)
class BilinearFamily(Family):
    """The covariance of a BMC.

    Attributes
    ----------
    vector
        The parameter that names the form: "shift" or "frequency".
    """

    vector: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.asymmetric:
            wanted = "that changes in time" if self.spatial else "besides the nugget, which is symmetric"
            raise InputError(f"A BMC needs a structure {wanted}. Add one, or use LMC.")
        if self.unbounded and self.vector == "frequency":
            raise InputError(
                'A power variogram has no covariance to modulate. Use form="shifted", or a bounded structure.'
            )

    @property
    def keywords(self) -> set[str]:
        return {self.vector}

    @property
    def parity(self) -> np.ndarray:
        return np.repeat([1.0, -1.0], [len(self.structures), len(self.asymmetric)])

    @property
    def asymmetric(self) -> list[Structure]:
        """The structures that have an odd part. With a time, one that lasts has it only if it asks."""
        unasked = [each for each in self.lasting if getattr(each, self.vector) is None and not has_complex_sill(each)]
        return [structure for structure in self.spatial if structure not in unasked]

    @property
    def is_directional(self) -> bool:
        is_along_time = all(offsets.is_along_time(structure, self.vector) for structure in self.asymmetric)
        return super().is_directional or not is_along_time

    @property
    def owners(self) -> np.ndarray:
        """(structures, terms): 1 where a term belongs to a structure, and otherwise 0."""
        owner_of_term = [*self.structures, *self.asymmetric]
        return np.array([[structure == owner for owner in owner_of_term] for structure in self.structures], float)

    @property
    def lasting_terms(self) -> np.ndarray:
        return super().lasting_terms @ self.owners > 0

    def even_and_odd(self, structure: Structure, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        """The functions f and g of one structure, at the lags. A nugget has only f."""
        own = self.correlation(structure, parameters, lags)
        if structure not in self.asymmetric:
            return [own]
        vector = parameters[name_of(structure, self.vector)]
        if self.vector == "frequency":
            phase = vector @ lags.vector
            return [own * pt.cos(phase), own * pt.sin(phase)]
        ahead = self.correlation(structure, parameters, lags.less(vector[:, None]))
        behind = self.correlation(structure, parameters, lags.less((-vector)[:, None]))
        return [own, (ahead - behind) / 2]

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        even_terms = []
        odd_terms = []
        for structure in self.structures:
            even, *odd = self.even_and_odd(structure, parameters, offsets.delayed(structure, parameters, lags))
            even_terms.append(even)
            odd_terms.extend(odd)
        return even_terms + odd_terms

    def parts(self, parameters: Parameters) -> TensorVariable:
        even = [parameters[name_of(structure, "sill")] for structure in self.structures]
        odd = [-parameters[name_of(structure, "odd_sill")] for structure in self.asymmetric]
        return self.owners[:, :, None, None] * pt.stack(even + odd)

    @property
    def priors(self) -> FamilyPriors:
        return BilinearPriors(self)

    @property
    def factorisation(self) -> Factorisation:
        return BilinearFactorisation(self)

    @property
    def neighbour_hints(self) -> NeighbourHints:
        return BilinearHints(self)


@dataclass(frozen=True)
class BilinearPriors(FamilyPriors):
    """The LMC's priors, with a vector and an odd sill for each spatial structure."""

    covariance: BilinearFamily

    def _needs_no_shift(self, structure: Structure) -> bool:
        """Whether a shift was left out where it would do nothing, since the sill is fixed and real."""
        has_no_odd_part = has_fixed_sill(structure) and not has_complex_sill(structure)
        return self.covariance.vector == "shift" and structure.shift is None and has_no_odd_part

    def estimated(self, ndim: int) -> list[str]:
        names = super().estimated(ndim)
        vector = self.covariance.vector
        for structure in self.covariance.asymmetric:
            if getattr(structure, vector) is None and not self._needs_no_shift(structure):
                names.append(name_of(structure, vector))
        return names

    def confusable_names(self, ndim: int) -> list[str]:
        odd_sills = [name_of(structure, "odd_sill") for structure in self.covariance.structures]
        return super().confusable_names(ndim) + odd_sills

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        covariance = self.covariance
        if covariance.vector == "shift" and scales.size == 1:
            raise InputError(
                "The shifted BMC differs from the LMC only in its cross-covariances, and one variable has none. "
                'Use LMC, or form="modulated" for a variable that oscillates.'
            )
        declared = self.declare_geometry(scales)
        for structure in covariance.asymmetric:
            declared[name_of(structure, covariance.vector)] = self._declare_vector(structure, declared, scales)

        complex_factors = {
            structure: _declare_complex_factor(structure, declared, scales)
            for structure in covariance.asymmetric
            if _has_own_complex_prior(structure, scales.size)
        }
        factors = self._declare_even_factors(complex_factors, declared, scales)
        declared |= sill_priors.report(factors, scales.size, covariance.rules)

        for structure in covariance.asymmetric:
            if structure in complex_factors:
                real, imaginary = complex_factors[structure]
                half = imaginary @ real.T
            else:
                half = self._declare_half_odd_sill(structure, factors[structure], declared, scales)
            # A difference from the transpose is antisymmetric to the last digit.
            odd_sill = half - half.T
            sill = declared[name_of(structure, "sill")]
            declared[name_of(structure, "odd_sill")] = odd_sill
            declared[name_of(structure, "odd_correlation")] = sill_priors.scaled(odd_sill, sill, sill, scales.size)
        return declared

    def _declare_vector(self, structure: Structure, geometry: Parameters, scales: Scales) -> TensorVariable:
        if self._needs_no_shift(structure):
            return pt.constant(np.zeros(scales.ndim))
        return offsets.declare_vector(structure, self.covariance.vector, geometry, scales)

    def _declare_even_factors(
        self, complex_factors: Mapping[Structure, _ComplexFactor], declared: Parameters, scales: Scales
    ) -> Factored:
        """A real factor of each A: from its complex factor if it has one, and otherwise as in the LMC."""
        structures = self.covariance.structures
        lags = self.short_lags(scales)
        correlations = {
            structure: self._even_part(structure, declared, lags)
            for structure in structures
            if structure not in complex_factors
        }
        factors = self.declare_factors(correlations, declared, scales)
        for structure, (real, imaginary) in complex_factors.items():
            factors[structure] = pt.concatenate([real, imaginary], axis=1)
        return {structure: factors[structure] for structure in structures}

    def _even_part(self, structure: Structure, geometry: Parameters, lags: Lags) -> TensorVariable:
        own = self.covariance.correlation(*self.for_all_variables(structure, geometry), lags)
        if self.covariance.vector == "frequency" and structure in self.covariance.asymmetric:
            return own * pt.cos(geometry[name_of(structure, "frequency")] @ lags.vector)
        return own

    def _declare_half_odd_sill(
        self, structure: Structure, factor: TensorVariable, declared: Parameters, scales: Scales
    ) -> TensorVariable:
        """B / 2, given a real factor F of A. An estimated B is F K F', which keeps A + iB positive semi-definite."""
        if has_fixed_sill(structure):
            return pt.constant(repaired(structure.sill).imag / 2)
        size = scales.size
        magnification = self._odd_part_magnification(structure, declared, scales)
        between_factors = lkj.imaginary_part(name_of(structure, "odd_sill"), size, _ODD_PART_ETA, magnification)
        free = sill_priors.free_entries(structure, size, self.covariance.rules)
        if not free.all():
            between_factors = between_factors * patterns.block_mask(free, label_of(structure, "sill"))
        return factor @ between_factors @ factor.T / 2

    def _odd_part_magnification(
        self, structure: Structure, declared: Parameters, scales: Scales
    ) -> TensorVariable | float:
        """Roughly how many times narrower the data make K than its prior, under the structure's shift.

        Within the sites' spacing, data determine only the product of K and the shift. That is a curved ridge or, with
        no asymmetry, a funnel. K times this factor is about as wide, and lies at about the same place, at every shift.
        """
        if self.covariance.vector != "shift" or isinstance(structure.shift, tuple):
            return 1.0
        shift = declared[name_of(structure, "shift")]
        if changes_in_time(structure):
            shift = shift[-1:] / np.float64(scales.durations.short_lag)
        else:
            lengths = scales.lengths(structure)
            shift = (lengths.stretch / lengths.short_lag) @ shift[: scales.map_axes]
        squared_shift = pt.square(shift).sum()
        # What data say of a structure's K goes with the square of its share in the variogram.
        information = np.float64(_INFORMATION_PER_SITE * scales.sites / len(self.covariance.asymmetric) ** 2)
        return pt.sqrt(1 + information * squared_shift / (1 + squared_shift))

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        """Reversing both the vector and B changes nothing, so all vectors are turned one way."""
        draws = super().identify(draws, ndim)
        vector = self.covariance.vector
        for structure in self.covariance.asymmetric:
            if has_complex_sill(structure) or not offsets.has_even_prior(getattr(structure, vector)):
                continue
            vectors = draws[name_of(structure, vector)]
            signs = offsets.one_way(vectors)
            draws[name_of(structure, vector)] = vectors * signs[..., None]
            for name in (name_of(structure, "odd_sill"), name_of(structure, "odd_correlation")):
                draws[name] = draws[name] * signs[..., None, None]
        return draws


def _has_own_complex_prior(structure: Structure, size: int) -> bool:
    """Whether a Hermitian sill has a prior as a whole, apart from the total and its shares."""
    has_low_rank = structure.rank is not None and structure.rank < size
    return isinstance(structure.sill, LKJ) or has_low_rank


def _declare_complex_factor(structure: Structure, geometry: Parameters, scales: Scales) -> _ComplexFactor:
    """The factor of a Hermitian sill that has an LKJ prior or a low rank."""
    name = name_of(structure, "sill")
    if structure.rank is None:
        real, imaginary = _complex_lkj(name, structure.sill, scales)
    else:
        real, imaginary = _complex_low_rank(name, structure.rank, scales)
    if not kernel_of(structure).is_bounded and sill_priors.is_scaled(structure):
        unit = pt.sqrt(sill_unit(structure, geometry, scales))
        return _ComplexFactor(real * unit, imaginary * unit)
    return _ComplexFactor(real, imaginary)


def _complex_lkj(name: str, prior: LKJ, scales: Scales) -> _ComplexFactor:
    """The Cholesky factor of complex LKJ correlations, times the deviations."""
    sd = sill_priors.lkj_deviations(name, prior, scales)[:, None]
    real, imaginary = lkj.complex_factor(name, scales.size, prior.eta)
    return _ComplexFactor(sd * real, sd * imaginary)


def _complex_low_rank(name: str, rank: int, scales: Scales) -> _ComplexFactor:
    """Bartlett's factor of a singular complex Wishart matrix."""
    rows, columns = np.tril_indices(scales.size, -1, rank)
    diagonal = np.arange(rank)
    loadings = pm.Normal(f"{name}_latent", shape=(2, len(rows)))
    pivots = pm.ChiSquared(f"{name}_pivot_latent", 2.0 * (rank - diagonal))
    below_diagonal = pt.zeros((2, scales.size, rank))[:, rows, columns].set(loadings)
    real = below_diagonal[0][diagonal, diagonal].set(pt.sqrt(pivots))
    imaginary = below_diagonal[1]
    scale = scales.basis / np.sqrt(4 * rank)
    return _ComplexFactor(scale @ real, scale @ imaginary)


@dataclass(frozen=True)
class BilinearFactorisation(Factorisation):
    """The factors of Hermitian sills, which come in pairs."""

    covariance: BilinearFamily

    def sills(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        hermitian = []
        for structure in self.covariance.structures:
            odd_sill = draw.get(name_of(structure, "odd_sill"), 0)
            hermitian.append(draw[name_of(structure, "sill")] + 1j * odd_sill)
        return np.array(hermitian)

    def weights(self, parts: np.ndarray, factors: Factors) -> np.ndarray:
        """With loadings a + ib, a variable has covariance a f + b g with a pair's first factor.

        With the second it has b f - a g.
        """
        real = factors.loadings.real.mT[:, :, None]
        imaginary = factors.loadings.imag.mT[:, :, None]
        even = self._own_terms(parity=1)
        odd = self._own_terms(parity=-1)
        with_first = even * real + odd * imaginary
        with_second = even * imaginary - odd * real
        return np.stack([with_first, with_second], axis=2)

    def _own_terms(self, parity: int) -> np.ndarray:
        """(structures, 1, terms, 1): marks each structure's term of this parity."""
        marked = self.covariance.owners * (self.covariance.parity == parity)
        return marked[:, None, :, None]


@dataclass(frozen=True)
class BilinearHints(NeighbourHints):
    """The odd part of the shifted form peaks at the shift."""

    covariance: BilinearFamily

    def shifted_peaks(self, draw: Mapping[str, np.ndarray]) -> list[tuple[Structure, np.ndarray]]:
        if self.covariance.vector != "shift":
            return []
        return [(structure, draw[name_of(structure, "shift")]) for structure in self.covariance.asymmetric]
