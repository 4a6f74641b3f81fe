"""The bilinear model of coregionalization: C(h) = sum_u A_u f_u(h) - B_u g_u(h).

A + iB is Hermitian and positive semi-definite, and f + ig is a complex covariance (Grzebyk and
Wackernagel 1994, equation 23). With r a structure's own correlation, the two forms are

    shifted:    f = r(h),             g = [r(h - t) - r(h + t)] / 2
    modulated:  f = r(h) cos(w.h),    g = r(h) sin(w.h)

The even terms come first, and then an odd one for each structure but the nugget.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import lkj, offsets, patterns, sill_priors
from bayesgeo.covariance.correlation import correlation
from bayesgeo.covariance.factorisation import Factorisation, Factors
from bayesgeo.covariance.family import Family, NeighbourHints
from bayesgeo.covariance.family_priors import FamilyPriors, sill_unit
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.priors import LKJ
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.sills import repaired
from bayesgeo.covariance.structure import Parameters, Structure, label_of, name_of
from bayesgeo.errors import InputError

_ETA = 2.0


def _complex_low_rank(name: str, rank: int, scales: Scales) -> tuple[TensorVariable, TensorVariable]:
    """The real and imaginary parts of Bartlett's factor of a singular complex Wishart matrix."""
    (rows, columns), leading = np.tril_indices(scales.size, -1, rank), np.arange(rank)
    loadings = pm.Normal(f"{name}_latent", shape=(2, len(rows)))
    pivots = pm.ChiSquared(f"{name}_pivot_latent", 2.0 * (rank - leading))
    factor = pt.zeros((2, scales.size, rank))[:, rows, columns].set(loadings)
    scale = scales.basis / np.sqrt(4 * rank)
    return scale @ factor[0][leading, leading].set(pt.sqrt(pivots)), scale @ factor[1]


def _complex_factor(structure: Structure, scales: Scales) -> tuple[TensorVariable, TensorVariable] | None:
    """The factor of a Hermitian sill that stands apart from the total and its shares."""
    name = name_of(structure, "sill")
    if isinstance(structure.sill, LKJ):
        sd = sill_priors.lkj_deviations(name, structure.sill, scales)[:, None]
        real, imaginary = lkj.complex_factor(name, scales.size, structure.sill.eta)
        return sd * real, sd * imaginary
    if structure.rank and structure.rank < scales.size:
        return _complex_low_rank(name, structure.rank, scales)
    return None


@dataclass(frozen=True)
class BilinearFamily(Family):
    """`vector` names the form by its parameter: "shift" or "frequency"."""

    vector: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.spatial:
            raise InputError("A BMC needs a structure besides the nugget, which is symmetric. Add one, or use LMC.")
        if self.unbounded and self.vector == "frequency":
            raise InputError(
                'A power variogram has no covariance to modulate. Use form="shifted", or a bounded structure.'
            )

    @property
    def keywords(self) -> set[str]:
        return {self.vector}

    @property
    def parity(self) -> np.ndarray:
        return np.repeat([1.0, -1.0], [len(self.structures), len(self.spatial)])

    @property
    def is_isotropic(self) -> bool:
        return False

    def even_and_odd(self, structure: Structure, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        own = correlation(structure, parameters, lags)
        if structure not in self.spatial:
            return [own]
        vector = parameters[name_of(structure, self.vector)]
        if self.vector == "frequency":
            phase = vector @ lags.vector
            return [own * pt.cos(phase), own * pt.sin(phase)]
        ahead, behind = (correlation(structure, parameters, lags.less(t[:, None])) for t in (vector, -vector))
        return [own, (ahead - behind) / 2]

    def kernels(self, parameters: Parameters, lags: Lags) -> list[TensorVariable]:
        both = [self.even_and_odd(s, parameters, offsets.delayed(s, parameters, lags)) for s in self.structures]
        return [each[0] for each in both] + [each[1] for each in both if len(each) > 1]

    @property
    def owners(self) -> np.ndarray:
        """(structures, terms): which structure each term belongs to."""
        return np.array([[s == owner for owner in (*self.structures, *self.spatial)] for s in self.structures], float)

    def parts(self, parameters: Parameters) -> TensorVariable:
        matrices = [parameters[name_of(s, "sill")] for s in self.structures]
        matrices += [-parameters[name_of(s, "odd_sill")] for s in self.spatial]
        return self.owners[:, :, None, None] * pt.stack(matrices)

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

    def _is_idle(self, structure: Structure) -> bool:
        """A shift does nothing if the sill is fixed and real."""
        fixed_and_real = isinstance(structure.sill, tuple) and np.isrealobj(structure.sill)
        return self.covariance.vector == "shift" and fixed_and_real and structure.shift is None

    def estimated(self, ndim: int) -> list[str]:
        left_out = [
            s for s in self.covariance.spatial if getattr(s, self.covariance.vector) is None and not self._is_idle(s)
        ]
        return super().estimated(ndim) + [name_of(structure, self.covariance.vector) for structure in left_out]

    def declare(self, scales: Scales) -> dict[str, TensorVariable]:
        if self.covariance.vector == "shift" and scales.size == 1:
            raise InputError(
                "The shifted BMC differs from the LMC only in its cross-covariances, and one variable has none. "
                'Use LMC, or form="modulated" for a variable that oscillates.'
            )
        declared = self.declare_geometry(scales)
        for s in self.covariance.spatial:
            idle = pt.constant(np.zeros(scales.ndim))
            declared[name_of(s, self.covariance.vector)] = (
                idle if self._is_idle(s) else offsets.declare_vector(s, self.covariance.vector, declared, scales)
            )
        apart = {s: parts for s in self.covariance.spatial if (parts := _complex_factor(s, scales))}
        others, lags = [s for s in self.covariance.structures if s not in apart], self.short_lags(scales)
        for s in apart.keys() & filter(sill_priors.is_scaled, self.covariance.unbounded):
            real, imaginary = (part * pt.sqrt(sill_unit(s, declared, scales)) for part in apart[s])
            apart[s] = real, imaginary
        factors = self.declare_factors(
            {s: self.covariance.even_and_odd(s, declared, lags)[0] for s in others}, declared, scales
        )
        factors |= {s: pt.concatenate(parts, axis=1) for s, parts in apart.items()}
        declared |= sill_priors.report(
            {s: factors[s] for s in self.covariance.structures}, scales.size, self.covariance.rules
        )
        for structure in self.covariance.spatial:
            if structure in apart:
                half = apart[structure][1] @ apart[structure][0].T
            elif isinstance(structure.sill, tuple):
                half = pt.constant(repaired(structure.sill).imag / 2)
            else:
                k = lkj.imaginary_part(name_of(structure, "odd_sill"), scales.size, _ETA)
                free = sill_priors.free_entries(structure, scales.size, self.covariance.rules)
                k = k if free.all() else k * patterns.block_mask(free, label_of(structure, "sill"))
                half = factors[structure] @ k @ factors[structure].T / 2
            sill = declared[name_of(structure, "sill")]
            declared[name_of(structure, "odd_sill")] = odd = half - half.T
            declared[name_of(structure, "odd_correlation")] = sill_priors.scaled(odd, sill, sill, scales.size)
        return declared

    def identify(self, draws: dict[str, np.ndarray], ndim: int) -> dict[str, np.ndarray]:
        """Reversing both the vector and B changes nothing, so all vectors are turned one way."""
        draws = super().identify(draws, ndim)
        for structure in self.covariance.spatial:
            fixed_odd_part = isinstance(structure.sill, tuple) and np.iscomplexobj(structure.sill)
            if fixed_odd_part or not offsets.has_even_prior(getattr(structure, self.covariance.vector)):
                continue
            vectors = draws[name_of(structure, self.covariance.vector)]
            sign = offsets.one_way(vectors)
            draws[name_of(structure, self.covariance.vector)] = vectors * sign[..., None]
            for name in (name_of(structure, "odd_sill"), name_of(structure, "odd_correlation")):
                draws[name] = draws[name] * sign[..., None, None]
        return draws


@dataclass(frozen=True)
class BilinearFactorisation(Factorisation):
    """The factors of Hermitian sills, which come in pairs."""

    covariance: BilinearFamily

    def sills(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.array(
            [draw[name_of(s, "sill")] + 1j * draw.get(name_of(s, "odd_sill"), 0) for s in self.covariance.structures]
        )

    def weights(self, parts: np.ndarray, factors: Factors) -> np.ndarray:
        """With loadings a + ib, a variable has covariance a f + b g with X, and b f - a g with Y."""
        a, b = factors.loadings.real.mT[:, :, None], factors.loadings.imag.mT[:, :, None]
        even, odd = ((self.covariance.owners * (self.covariance.parity == sign))[:, None, :, None] for sign in (1, -1))
        return np.stack([even * a + odd * b, even * b - odd * a], axis=2)


@dataclass(frozen=True)
class BilinearHints(NeighbourHints):
    """The odd part of the shifted form peaks at the shift."""

    covariance: BilinearFamily

    def shifted_peaks(self, draw: Mapping[str, np.ndarray]) -> list[tuple[Structure, np.ndarray]]:
        if self.covariance.vector != "shift":
            return []
        return [(structure, draw[name_of(structure, "shift")]) for structure in self.covariance.spatial]
