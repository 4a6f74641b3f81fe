"""A covariance model without its data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesgeo.covariance.lags import Lags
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
        vectors = self._vectors(lags)
        return self._label(self._evaluate(vectors), lags, vectors, "covariance")

    def variogram(self, lags: ArrayLike) -> xr.DataArray:
        """gamma(h) = C(0) - [C(h) + C(-h)] / 2. Arguments and result are as for `covariance`."""
        vectors = self._vectors(lags)
        values = self._evaluate(np.vstack([np.zeros_like(vectors[:1]), vectors]))
        drop = values[:, :1] - values[:, 1:]
        return self._label((drop + drop.mT) / 2, lags, vectors, "variogram")

    def _vectors(self, lags: ArrayLike) -> np.ndarray:
        ndim = self._terms.ndim
        try:
            vectors = np.atleast_1d(np.asarray(lags, float))
        except (TypeError, ValueError):
            vectors = np.empty(0)
        if vectors.ndim == 1 and (ndim == 1 or self._terms.family.is_isotropic):
            vectors = vectors[:, None] * np.eye(ndim)[0]
        if vectors.shape[1:] != (ndim,) or not vectors.size or not np.isfinite(vectors).all():
            raise InputError(
                f"Give the lags as finite numbers in an array of shape (lags, {ndim}). Plain distances "
                "serve only for a model that is the same in all directions."
            )
        return vectors

    def _evaluate(self, vectors: np.ndarray) -> np.ndarray:
        lags, terms = Lags.of(vectors), self._terms
        return np.array(
            [np.tensordot(terms.kernels(d, lags).T, terms.matrices(d), 1) for d in draws_of(self.parameters)]
        )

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
