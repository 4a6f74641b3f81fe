"""The coherence and the phase between variables, from a model's matrix of spectra S(w), the transform of C(h).

In space, each structure's spectrum is known. In time, C(0, u) is transformed numerically, since a velocity or
Gneiting's model has no such formula.
"""

import numpy as np
import xarray as xr
from scipy.special import gammaln

from bayesgeo.analysis.draws import labelled
from bayesgeo.analysis.matrices import PAIR, diagonals
from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.bmc import BilinearFamily
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.kernels import Matern, MaternKernel, Power
from bayesgeo.covariance.lccm import CombinationsFamily, cross_key
from bayesgeo.covariance.structure import Structure, kernel_of, name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.covariance.time_kernels import Seasonal
from bayesgeo.errors import InputError

_LOWEST = 1e-9
"""A spectrum is given for each unit of log frequency, so its density at zero is taken as a limit, at this frequency."""

_FROM_A_CUSP = 1e-3 * np.sinh(np.linspace(0, 14.5, 500))
"""The lags, in each structure's duration, at which a covariance is taken on either side of each of its cusps."""

_FADED = 5
_LAGS_IN_A_WAVE = 64
_MOST_LAGS = 200_000

_RESOLVED = 2e-5
"""Below this share of its value at zero, a spectrum in time is lost in the error of its transform."""


def _result(parameters: xr.Dataset, terms: Terms, spectra: np.ndarray) -> xr.Dataset:
    """From (draws, frequencies, variables, variables). A variable with no variance at a frequency gives NaN."""
    own = np.where(diagonals(spectra).real > 0, diagonals(spectra).real, np.nan)
    gain = np.abs(spectra) / own[..., None, :]
    coherence = np.minimum(gain * np.abs(spectra) / own[..., None], 1)
    # Adding zero turns -0 into 0, so that a negative correlation has the phase pi.
    phase = np.where(np.isnan(coherence), np.nan, np.arctan2(spectra.imag + 0.0, spectra.real))
    fields = {"coherence": coherence, "phase": phase, "gain": gain}
    return labelled(parameters, terms, {name: (("frequency", *PAIR), values) for name, values in fields.items()})


def _density(structure: Structure, draw: Draw, angular: np.ndarray) -> np.ndarray:
    """(frequencies, variables): a structure's spectral density at unit sill, up to a factor that all share."""
    ndim = angular.shape[1]
    size = len(draw[name_of(structure, "sill")])
    metric = anisotropy.metric_matrix(anisotropy.values_of(structure, draw), ndim)
    wavenumbers = np.linalg.norm(angular @ np.linalg.inv(metric), axis=1)
    volume = 1 / abs(np.linalg.det(metric))
    if isinstance(structure, Power):
        exponent = draw[name_of(structure, "exponent")]
        log_factor = gammaln((ndim + exponent) / 2) - gammaln(ndim / 2) - gammaln(1 - exponent / 2)
        density = exponent * 2**exponent * np.exp(log_factor) * np.maximum(wavenumbers, 1e-30) ** -(exponent + ndim)
        return volume * np.outer(density, np.ones(size))

    ranges = np.broadcast_to(draw[name_of(structure, "range")], size)
    orders = np.broadcast_to(draw.get(name_of(structure, "nu"), 0.0), size)
    by_variable = []
    for reach, order in zip(ranges, orders, strict=True):
        kernel = MaternKernel(float(order)) if isinstance(structure, Matern) else kernel_of(structure)
        scaled = np.maximum(wavenumbers * reach, _LOWEST)
        by_variable.append(kernel.spectrum(np.log(scaled), ndim) * (reach / scaled) ** ndim)
    return volume * np.transpose(by_variable)


def _filters(structure: Structure, draw: Draw, angular: np.ndarray, centre: np.ndarray | float = 0.0) -> np.ndarray:
    """(frequencies, variables): the root of the density about some `centre`, turned by any delays."""
    delays = np.zeros((len(draw[name_of(structure, "sill")]), angular.shape[1]))
    for name in ("delay", "component_delay"):
        delays = delays + draw.get(name_of(structure, name), 0.0)
    return np.sqrt(_density(structure, draw, angular - centre)) * np.exp(-1j * angular @ delays.T)


def _between(first: np.ndarray, matrix: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * matrix * second[:, None].conj()


def _of_structure(family: Family, structure: Structure, draw: Draw, angular: np.ndarray) -> np.ndarray:
    sill = draw[name_of(structure, "sill")]
    if isinstance(family, BilinearFamily):
        odd = 1j * draw[name_of(structure, "odd_sill")]
        vector = draw[name_of(structure, family.vector)]
        if family.vector == "frequency":
            ahead = _filters(structure, draw, angular, vector)
            behind = _filters(structure, draw, angular, -vector)
            return (_between(ahead, sill + odd, ahead) + _between(behind, sill - odd, behind)) / 2
        sill = sill + odd * np.sin(angular @ vector)[:, None, None]
    filters = _filters(structure, draw, angular)
    return _between(filters, sill, filters)


def _spectra_in_space(family: Family, draw: Draw, angular: np.ndarray) -> np.ndarray:
    total = np.sum([_of_structure(family, structure, draw, angular) for structure in family.spatial], axis=0)
    for first, second in family.pairs if isinstance(family, CombinationsFamily) else ():
        cross_sill = draw[cross_key(first.name, second.name)]
        cross = _between(_filters(first, draw, angular), cross_sill, _filters(second, draw, angular))
        total += cross + cross.conj().mT
    return total


def in_space(parameters: xr.Dataset, terms: Terms, frequencies: np.ndarray) -> xr.Dataset:
    """The result of `Coregionalization.coherence`, at frequencies given as (frequencies, axes)."""
    if not terms.family.spatial:
        raise InputError("A nugget alone has no spectrum. Fit a model with another structure.")
    spectra = [_spectra_in_space(terms.family, draw, 2 * np.pi * frequencies) for draw in draws_of(parameters)]
    return _result(parameters, terms, np.array(spectra))


def _fades(structure: Structure) -> bool:
    """Whether the correlation at one place dies away in time."""
    return structure.duration is not None or structure.velocity is not None


def _durations(structure: Structure, draw: Draw) -> list[float]:
    """The times in which a structure fades, and in which it passes by."""
    durations = [float(draw.get(name_of(structure, "duration"), np.inf))]
    if structure.velocity is not None:
        speed = float(np.linalg.norm(draw[name_of(structure, "velocity")]))
        durations.append(np.min(draw[name_of(structure, "range")]) / max(speed, 1e-200))
    return durations


def _time_lags(family: Family, draw: Draw) -> np.ndarray:
    """Lags that crowd round zero, and round each delay and shift."""
    cusps = [np.zeros(1)]
    durations = []
    for structure in filter(_fades, family.structures):
        durations.append(min(_durations(structure, draw)))
        delays = draw.get(name_of(structure, "delay"), np.zeros((1, 1)))[:, -1]
        shift = draw.get(name_of(structure, "shift"), np.zeros(1))[-1]
        cusps += [np.subtract.outer(delays, delays).ravel() + step for step in (-shift, 0, shift)]
    steps = [np.outer(durations, _FROM_A_CUSP).ravel()]
    steps += [_through_waves(structure, draw) for structure in filter(_fades, family.structures)]
    reach = np.concatenate(steps)
    return np.unique(np.add.outer(np.unique(np.concatenate(cusps)), np.append(-reach, reach)))


def _through_waves(structure: Structure, draw: Draw) -> np.ndarray:
    """Even lags that follow a structure's oscillation, if it has one, until it has faded."""
    cycles = abs(draw.get(name_of(structure, "frequency"), np.zeros(1))[-1]) / (2 * np.pi)
    if isinstance(structure, Seasonal):
        cycles += structure.harmonics / draw[name_of(structure, "period")]
    if not cycles:
        return np.empty(0)
    faded = _FADED * min(_durations(structure, draw))
    if faded * cycles * _LAGS_IN_A_WAVE > _MOST_LAGS:
        raise InputError(
            f"The structure {structure.name!r} oscillates too many times before it fades for its spectrum to be found. "
            "Give it no duration: a cycle that never fades is left out."
        )
    return np.arange(0, faded, 1 / (cycles * _LAGS_IN_A_WAVE))


def _spectra_in_time(terms: Terms, draw: Draw, angular: np.ndarray) -> np.ndarray:
    """The exact transform of the broken line through the covariances."""
    without_others = dict(draw)
    for structure in terms.family.structures:
        for name in ("sill", "odd_sill"):
            if not _fades(structure) and name_of(structure, name) in draw:
                without_others[name_of(structure, name)] = np.zeros_like(draw[name_of(structure, name)])
    without_others |= {name: np.zeros_like(value) for name, value in draw.items() if name.endswith("_cross_sill")}

    lags = _time_lags(terms.family, draw)
    covariances = terms.covariance(without_others, np.outer(lags, np.eye(terms.ndim)[-1]))
    widths = np.diff(lags)
    middles = lags[:-1] + widths / 2
    at_zero = np.tensordot(widths, covariances[1:] + covariances[:-1], 1) / 2
    # By parts, each straight piece gives its rise times the mean of exp(-iwu) over it, over iw.
    is_zero = angular == 0
    kernel = np.exp(-1j * np.outer(angular, middles)) * np.sinc(np.outer(angular, widths) / (2 * np.pi))
    spectra = np.tensordot(kernel / (1j * np.where(is_zero, 1, angular))[:, None], np.diff(covariances, axis=0), 1)
    spectra[is_zero] = at_zero
    is_resolved = diagonals(spectra).real > _RESOLVED * np.abs(at_zero.diagonal())
    return spectra * is_resolved[:, :, None] * is_resolved[:, None]


def in_time(parameters: xr.Dataset, terms: Terms, frequencies: np.ndarray) -> xr.Dataset:
    """The same for the series at one place."""
    if not any(map(_fades, terms.family.structures)):
        raise InputError("No structure of this model fades in time, so it has no spectrum there. Give one a duration.")
    spectra = [_spectra_in_time(terms, draw, 2 * np.pi * frequencies) for draw in draws_of(parameters)]
    return _result(parameters, terms, np.array(spectra))
