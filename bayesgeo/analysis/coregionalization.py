"""A covariance model without its data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesgeo.analysis import questions
from bayesgeo.analysis.questions import Answer
from bayesgeo.analysis.transfer import Component, transfer
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.errors import InputError, count


@dataclass(frozen=True, eq=False, repr=False)
class Coregionalization:
    """The covariance model of each posterior draw, on the transformed scale.

    Get one from `Fit.coregionalization`, or from `coregionalization` of a fully fixed model.

    Attributes
    ----------
    parameters
        Ranges, sills and the rest, with the dimensions `chain` and `draw`.
    """

    parameters: xr.Dataset
    _terms: Terms

    def covariance(self, lags: ArrayLike) -> xr.DataArray:
        """C_ij(h) = Cov(Z_i(x + h), Z_j(x)). The nugget counts at h = 0 only.

        Parameters
        ----------
        lags
            Vectors, as (lags, axes). Plain numbers serve in one dimension, and as distances if
            the model is the same in all directions.

        Returns
        -------
        xarray.DataArray
            With the dimensions (chain, draw, lag, variate, variate2).
        """
        self._terms.family.check_bounded("a covariance. Use variogram")
        vectors = self._vectors(lags)
        return self._label(self._evaluate(vectors), lags, vectors, "covariance")

    def variogram(self, lags: ArrayLike) -> xr.DataArray:
        """gamma(h) = C(0) - [C(h) + C(-h)] / 2. Arguments and result are as for `covariance`."""
        vectors = self._vectors(lags)
        values = self._evaluate(np.vstack([np.zeros_like(vectors[:1]), vectors]))
        drop = values[:, :1] - values[:, 1:]
        return self._label((drop + drop.mT) / 2, lags, vectors, "variogram")

    def intrinsic_correlation(self, interval: float = 0.9) -> Answer:
        """Do the variables correlate alike at all scales?

        They do if all sills are proportional. So each pair of structures is compared in its
        correlations, and in how it divides each variable's variance.
        """
        return questions.intrinsic_correlation(self.parameters, self._terms, interval)

    def asymmetry(self, interval: float = 0.9) -> Answer:
        """Does any cross-covariance differ between a lag and its opposite?

        Each pair of variables gives the odd part of its cross-correlation, [C_ij(h) - C_ij(-h)] / 2
        over both standard deviations, at the lag where that is largest. If i follows j along h, it
        has the sign of their correlation. This needs a `BMC` or a delay.
        """
        return questions.asymmetry(self.parameters, self._terms, interval)

    def scale_correlation(self, interval: float = 0.9) -> Answer:
        """Are the components of different scales correlated? This needs an `LCCM`.

        Each pair of structures gives G_uv + G_vu, which is what data inform, scaled to [-1, 1].
        """
        return questions.scale_correlation(self.parameters, self._terms, interval)

    def transfer(self, source: Component, response: Component, frequencies: ArrayLike) -> xr.Dataset:
        """The linear filter that best predicts one scale component from another.

        Parameters
        ----------
        source, response
            Each is (structure, variable), or just a structure if there is one variable. Two
            structures need an `LCCM`.
        frequencies
            In cycles per unit of distance, given like the lags of `covariance`.

        Returns
        -------
        xarray.Dataset
            `gain` and `phase` (radians; negative if the response follows) of the transfer function
            S_rs / S_ss, and the squared `coherence` |S_rs|^2 / (S_rr S_ss), the fraction of the response
            that the filter explains. The dimensions are (chain, draw, frequency).
        """
        result = transfer(self.parameters, self._terms, source, response, self._vectors(frequencies))
        return result.assign_coords(frequency=np.ravel(frequencies)) if np.ndim(frequencies) < 2 else result

    def _vectors(self, lags: ArrayLike) -> np.ndarray:
        ndim = self._terms.ndim
        numbers = as_numbers(lags)
        vectors = np.empty(0) if numbers is None else np.atleast_1d(numbers)
        if vectors.ndim == 1 and (ndim == 1 or self._terms.family.is_isotropic):
            vectors = vectors[:, None] * np.eye(ndim)[0]
        if vectors.shape[1:] != (ndim,) or not vectors.size:
            raise InputError(
                f"Give the lags as finite numbers in an array of shape (lags, {ndim}). Plain distances "
                "serve only for a model that is the same in all directions."
            )
        return vectors

    def _evaluate(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([self._terms.covariance(draw, vectors) for draw in draws_of(self.parameters)])

    def _label(self, values: np.ndarray, lags: ArrayLike, vectors: np.ndarray, name: str) -> xr.DataArray:
        dims = ("chain", "draw", "lag", "variate", "variate2")
        coords = {dim: self.parameters[dim] for dim in dims if dim != "lag"}
        shaped = values.reshape(len(coords["chain"]), len(coords["draw"]), *values.shape[1:])
        result = xr.DataArray(shaped, coords, dims, name)
        result = result.assign_coords(distance=("lag", np.linalg.norm(vectors, axis=1)))
        return result.assign_coords(lag=vectors[:, 0]) if np.ndim(lags) < 2 else result

    def __repr__(self) -> str:
        sizes = self.parameters.sizes
        return (
            f"Coregionalization of {', '.join(self.parameters['variate'].to_numpy())}: "
            f"{', '.join(self._terms.family.names)}; {count(sizes['chain'] * sizes['draw'], 'draw')}"
        )
