"""A covariance model without its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesgeo.analysis import boxes, coherence, diagonalisation, dispersion, factors, groups, questions, regularised
from bayesgeo.analysis.draws import labelled, sills_of
from bayesgeo.analysis.matrices import PAIR, perfect_covariance, quotient
from bayesgeo.analysis.questions import Answer
from bayesgeo.analysis.transfer import Component, transfer
from bayesgeo.covariance.lccm import CombinationsFamily
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data.supports import Support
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

    def covariance(self, lags: ArrayLike, support: Any = None, *, by_scale: bool = False) -> xr.DataArray:
        """C_ij(h) = Cov(Z_i(x + h), Z_j(x)). The nugget counts at h = 0 only.

        Parameters
        ----------
        lags
            Vectors, as (lags, axes). Plain numbers serve in one dimension, and as distances if
            the model is the same in all directions. In a model with a time, that is the last axis.
        support
            The side of a square, a side for each axis, a `Block`, `Segment`, `Window` or `Derivative`, or a dict of
            those by variable. The default is a point, which alone has the nugget.
        by_scale
            Give the covariances between the components, along `structure` and `structure2`.

        Returns
        -------
        xarray.DataArray
            With the dimensions (chain, draw, lag, variate, variate2), in the product of the two variables' transformed
            units.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> nugget = bg.Nugget(sill=[[0.05, 0.04], [0.04, 0.05]])
        >>> spherical = bg.Spherical(sill=[[0.5, 0.5], [0.5, 0.6]], range=900)
        >>> model = bg.LMC([nugget, spherical]).coregionalization(["lead", "zinc"])
        >>> model.covariance([0, 450, 900]).sel(variate="lead", variate2="zinc").squeeze().round(2).values
        array([0.54, 0.16, 0.  ])
        """
        self._terms.family.check_bounded("a covariance. Use variogram")
        vectors = self._vectors(lags)
        if support is None and not by_scale:
            values = np.array([self._terms.covariance(draw, vectors) for draw in draws_of(self.parameters)])
            return self._along_lags("covariance", values, vectors)
        values = regularised.covariances(self.parameters, self._terms, vectors, support)
        if by_scale:
            return self._along_lags("covariance", values, vectors, "structure", "structure2")
        return self._along_lags("covariance", values.sum(axis=(2, 3)), vectors)

    def variogram(self, lags: ArrayLike, support: Any = None, *, by_scale: bool = False) -> xr.DataArray:
        """The model's direct and cross variograms: gamma(h) = C(0) - [C(h) + C(-h)] / 2.

        Parameters
        ----------
        lags
            Vectors as (lags, axes), or plain distances, as for `covariance`.
        support
            What the variogram is regularised over, as for `covariance`. The default is a point.
        by_scale
            Add the dimension `structure`. Correlated structures each take half of what they have in common.

        Returns
        -------
        xarray.DataArray
            With the dimensions (chain, draw, lag, variate, variate2), in the product of the two variables' transformed
            units.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> model = bg.LMC([bg.Nugget(sill=0.2), bg.Spherical(sill=0.8, range=100)]).coregionalization("pH")
        >>> model.variogram([0, 50, 100]).squeeze().round(2).values
        array([0.  , 0.75, 1.  ])
        """
        vectors = self._vectors(lags)
        if isinstance(support, Mapping | Support) or self._terms.family.has_time:
            values = regularised.variogram(self.parameters, self._terms, vectors, support)
        else:
            # One box for all variables has a more accurate rule.
            values = boxes.variogram(self.parameters, self._terms, vectors, support)
        if by_scale:
            return self._along_lags("variogram", values, vectors, "structure")
        return self._along_lags("variogram", values.sum(axis=2), vectors)

    def codispersion(self, lags: ArrayLike) -> xr.DataArray:
        """The correlation of the variables' increments: gamma_ij / sqrt(gamma_ii gamma_jj). It is NaN at lag 0.

        Parameters
        ----------
        lags
            Vectors as (lags, axes), or plain distances, as for `covariance`.

        Returns
        -------
        xarray.DataArray
            From -1 to 1, with the dimensions (chain, draw, lag, variate, variate2).
        """
        gamma = self.variogram(lags)
        values = gamma.to_numpy()
        return gamma.copy(data=quotient(values, perfect_covariance(values))).rename("codispersion")

    def hull(self, lags: ArrayLike) -> xr.DataArray:
        """What each cross-variogram would be if the variables correlated perfectly at every scale.

        Where scales are correlated, it is the bound sqrt(gamma_ii gamma_jj) on the whole.

        Parameters
        ----------
        lags
            Vectors as (lags, axes), or plain distances, as for `covariance`.

        Returns
        -------
        xarray.DataArray
            The upper side of the hull, with the dimensions and units of `Coregionalization.variogram`. The lower side
            is its negative.
        """
        gamma = self.variogram(lags, by_scale=True)
        if isinstance(self._terms.family, CombinationsFamily):
            gamma = gamma.sum("structure", keepdims=True)
        return gamma.copy(data=perfect_covariance(gamma.to_numpy())).sum("structure").rename("hull")

    def dispersion(self, domain: Any, support: Any = None, *, normed: bool = True) -> xr.Dataset:
        """The covariances D(v|V) of blocks v within a domain V, and their principal components.

        Parameters
        ----------
        domain, support
            Each is the side of a square or cube, or a side for each axis, where 0 is flat. A list of those
            adds a dimension, labelled by the longest side (or, if those repeat, by that of an equal square).
            In 2-D, ``(50, 150)`` is one rectangle and
            ``[[50], [150]]`` two squares; ``[50, 150]`` is the rectangle, with a warning.
            The default support is a point, which alone has the nugget.
        normed
            Whether the principal components are those of the correlations, or of the covariances.

        Returns
        -------
        xarray.Dataset
            ``covariance``, its parts `by_scale`, `correlation`, `eigenvalues` and `eigenvectors`, for each draw. The
            matrices lie along (variate, variate2), and the covariances are in the product of the transformed units. The
            factors lie along `factor`. They are in falling order in the smallest domain, and from there on each follows
            its own axis. Where one of several supports does not fit in a domain, all are NaN.
        """
        return dispersion.dispersion(self.parameters, self._terms, domain, support, normed)

    def principal_components(self, *, normed: bool | str = "total", varimax: int | None = None) -> xr.Dataset:
        """Analyse each structure's sill into uncorrelated factors, which `Fit.factors` maps.

        Parameters
        ----------
        normed
            "total" first divides each variable by its total standard deviation, and True by that of its
            component, which analyses the scale's correlation matrix. False leaves the variables as they are.
        varimax
            Rotate so many leading factors, so that each variable loads on as few of them as it can.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, structure): the `correlation` matrix (variate, variate2), the fraction of variance
            `explained` by each `factor`, and on (variate, factor) the `loading` of each variable, in its transformed
            units, and its `factor_correlation`.
        """
        return factors.principal_components(self.parameters, self._terms, normed, varimax)

    def canonical(self, first: str | Sequence[str], second: str | Sequence[str]) -> xr.Dataset:
        """At each scale, the pairs of combinations, one from each group of variables, that correlate most.

        A BMC is taken at lag zero.

        Parameters
        ----------
        first, second
            The names of the variables in each group.

        Returns
        -------
        xarray.Dataset
            Each pair's `canonical_correlation`, on (chain, draw, structure, factor). On (chain, draw, structure,
            variate, factor): each variable's `weight` in the combination of its own group, for one of its transformed
            units, and its `factor_correlation` with that.
        """
        return groups.between(self.parameters, self._terms, first, second, canonical=True)

    def redundancy(self, explanatory: str | Sequence[str], response: str | Sequence[str]) -> xr.Dataset:
        """At each scale, the combinations of one group that explain the most of another, standardised.

        Parameters
        ----------
        explanatory
            The names of the variables that are combined.
        response
            The names of the variables that are to be explained.

        Returns
        -------
        xarray.Dataset
            The fraction `explained` by each combination, on (chain, draw, structure, factor). Every variable's `weight`
            and `factor_correlation` are on (chain, draw, structure, variate, factor).
        """
        return groups.between(self.parameters, self._terms, explanatory, response, canonical=False)

    def diagonalisation(self, *, uncorrelated: bool = True) -> xr.Dataset:
        """Find combinations of the variables that are uncorrelated at a point, and as nearly as can be at every scale.

        If `off_diagonal` is zero, cokriging isotopic data is the same as kriging each of these factors alone.
        That always holds for two structures.

        Parameters
        ----------
        uncorrelated
            If False, the factors may correlate a little at a point, and their loadings are those of all matrices
            that fit the sills best by least squares (Myers 1994, section 4).

        Returns
        -------
        xarray.Dataset
            For each draw: the `weight` of each variable in each factor; the `loading` that leads back;
            `factor_correlation`; each factor's sills, as `diagonal`; and `off_diagonal`, the fraction of the sum of
            squares of the factors' sill matrices that is left off their diagonals. `misfit` is the same fraction for
            the standardised sills, of what uncorrelated factors with those loadings cannot give. All have the
            dimensions (chain, draw). The first three also have (variate, factor), and `diagonal` has (structure,
            factor).
        """
        family = self._terms.family
        if type(family) is not LinearFamily or family.separates_variables:
            raise InputError(
                "Only the sills of an LMC without delays can be diagonalised, and with one range for all variables. "
                "Use autocorrelation_factors."
            )
        sills = sills_of(self.parameters, self._terms)
        fields = diagonalisation.diagonalise(
            sills, total=sills.sum(axis=1), along="structure", uncorrelated=uncorrelated
        )
        return labelled(self.parameters, self._terms, fields)

    def autocorrelation_factors(self, lag: ArrayLike) -> xr.Dataset:
        """Min/max autocorrelation factors: uncorrelated at lag zero and at one `lag`, the most continuous first.

        Parameters
        ----------
        lag
            One vector, or a distance if the model is the same in all directions, in the units of the coordinates.

        Returns
        -------
        xarray.Dataset
            Their `autocorrelation` at that lag, on (chain, draw, factor). `weight`, `loading` and `factor_correlation`
            are as in `diagonalisation`, on (chain, draw, variate, factor).
        """
        vector = self._vectors(np.array([lag]))[:1]
        size = self.parameters.sizes["variate"]
        total = self.covariance(np.zeros_like(vector)).to_numpy().reshape(-1, size, size)
        if not vector.any():
            raise InputError("At lag zero every factor is perfectly correlated with itself. Give a longer lag.")
        gamma = self.variogram(vector).to_numpy().reshape(-1, size, size)
        return labelled(self.parameters, self._terms, diagonalisation.min_max(gamma, total))

    def intrinsic_correlation(self, interval: float = 0.9) -> Answer:
        """Ask whether the variables correlate alike at all scales.

        They do if all sills are proportional. So each pair of structures is compared in its
        correlations, and in how it divides each variable's variance.

        Parameters
        ----------
        interval
            The probability within each credible interval.

        Returns
        -------
        Answer
            The verdict, and the posterior of each difference between two structures.
        """
        return questions.intrinsic_correlation(self.parameters, self._terms, interval)

    def self_krigeability(self, variable: str, interval: float = 0.9) -> Answer:
        """Ask whether cokriging adds nothing to this variable, where the others were measured only along with it.

        That is so if its cross-variograms are multiples of its own (Rivoirard 2003, 5.4). The effects are each
        structure's covariance between it and the residual of another variable, over their standard deviations.

        Parameters
        ----------
        variable
            The name of the variable that is to be kriged.
        interval
            The probability within each credible interval.

        Returns
        -------
        Answer
            The verdict, and the posterior of each effect. The effects have no units.
        """
        return questions.self_krigeability(self.parameters, self._terms, variable, interval)

    def asymmetry(self, interval: float = 0.9) -> Answer:
        """Ask whether any cross-covariance differs between a lag and its opposite.

        Each pair of variables gives the odd part of its cross-correlation, [C_ij(h) - C_ij(-h)] / 2
        over both standard deviations, at the lag where that is largest. If i follows j along h, it
        has the sign of their correlation. This needs a `BMC` or a delay.

        Parameters
        ----------
        interval
            The probability within each credible interval.

        Returns
        -------
        Answer
            The verdict, and the posterior of each pair's odd part, which has no units.
        """
        return questions.asymmetry(self.parameters, self._terms, interval)

    def scale_correlation(self, interval: float = 0.9) -> Answer:
        """Ask whether the components of different scales are correlated. This needs an `LCCM`.

        Each pair of structures gives G_uv + G_vu, which is what data inform, scaled to [-1, 1].

        Parameters
        ----------
        interval
            The probability within each credible interval.

        Returns
        -------
        Answer
            The verdict, and the posterior of each of those scaled cross sills.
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
            S_rs / S_ss, and the squared ``coherence`` |S_rs|^2 / (S_rr S_ss), the fraction of the response
            that the filter explains. The dimensions are (chain, draw, frequency).
        """
        if self._terms.family.has_time or self._terms.family.convolved:
            raise InputError("A transfer function needs one filter for each scale, and no time. Use coherence.")
        result = transfer(self.parameters, self._terms, source, response, self._vectors(frequencies))
        return result.assign_coords(frequency=np.ravel(frequencies)) if np.ndim(frequencies) < 2 else result

    def coherence(self, frequencies: ArrayLike) -> xr.Dataset:
        """How closely each two variables go together at each frequency, and which of them leads.

        The nugget has no share in any frequency, and is left out.

        Parameters
        ----------
        frequencies
            In cycles per unit of distance, given like the lags of `covariance`. For a model with a time they are plain
            numbers, in cycles per unit of time, and the result is that of the series at one place. What lasts, and any
            cycle that never fades, is then left out too.

        Returns
        -------
        xarray.Dataset
            On (chain, draw, frequency, variate, variate2): the squared ``coherence`` |S_ij|^2 / (S_ii S_jj), which is
            the fraction of one variable that a filter of the other explains; the `phase` of S_ij, in radians, which
            delays make negative if `variate` follows `variate2`; and the `gain` |S_ij| / S_jj of that filter.

        Examples
        --------
        One structure alone gives the same coherence at every frequency: the square of its correlation.

        >>> import bayesgeo as bg
        >>> model = bg.LMC([bg.Exponential(sill=[[1, 0.6], [0.6, 1]], range=100)]).coregionalization(["silt", "clay"])
        >>> spectra = model.coherence([0.001, 0.01]).sel(variate="silt", variate2="clay")
        >>> spectra["coherence"].squeeze().round(2).values
        array([0.36, 0.36])
        """
        if self._terms.family.has_time:
            numbers = as_numbers(frequencies)
            if numbers is None or numbers.ndim > 1:
                raise InputError(
                    "For a model with a time, give the frequencies as plain numbers: cycles per unit of it."
                )
            result = coherence.in_time(self.parameters, self._terms, np.atleast_1d(numbers))
        else:
            result = coherence.in_space(self.parameters, self._terms, self._vectors(frequencies))
        return result.assign_coords(frequency=np.ravel(frequencies)) if np.ndim(frequencies) < 2 else result

    def _vectors(self, lags: ArrayLike) -> np.ndarray:
        """Read an argument as (lags, axes). Plain distances are laid along the first axis."""
        ndim = self._terms.ndim
        numbers = as_numbers(lags)
        vectors = np.empty(0) if numbers is None else np.atleast_1d(numbers)
        if vectors.ndim == 1 and (ndim == 1 or self._terms.family.is_isotropic):
            vectors = vectors[:, None] * np.eye(ndim)[0]
        if vectors.shape[1:] != (ndim,) or not vectors.size:
            raise InputError(
                f"Give the lags as finite numbers in an array of shape (lags, {ndim}). Plain distances "
                "serve only for a model that is the same in all directions, and has no time."
            )
        return vectors

    def _along_lags(self, name: str, values: np.ndarray, vectors: np.ndarray, *scale_dims: str) -> xr.DataArray:
        """Label an array of (draws, lags, *scale_dims, variables, variables)."""
        dims = ("lag", *scale_dims, *PAIR)
        distance = np.linalg.norm(vectors, axis=1)
        result = labelled(self.parameters, self._terms, {name: (dims, values)})[name]
        result = result.assign_coords(distance=("lag", distance))
        if np.linalg.matrix_rank(vectors) > 1:
            return result
        # Lags along one line have a sign.
        main_axis = np.abs(vectors).sum(axis=0).argmax()
        return result.assign_coords(lag=distance * np.sign(vectors[:, main_axis]))

    def __repr__(self) -> str:
        sizes = self.parameters.sizes
        return (
            f"Coregionalization of {', '.join(self.parameters['variate'].to_numpy())}: "
            f"{', '.join(self._terms.family.names)}; {count(sizes['chain'] * sizes['draw'], 'draw')}"
        )


def terms_of(model: Coregionalization) -> Terms:
    """The functions that evaluate a covariance model."""
    return model._terms  # noqa: SLF001  The one way from the public class to its graphs.


def thinned(model: Coregionalization, most: int) -> Coregionalization:
    """The model with about so many of its draws at most."""
    draws = model.parameters.sizes["chain"] * model.parameters.sizes["draw"]
    stride = math.ceil(draws / most)
    return replace(model, parameters=model.parameters.isel(draw=slice(None, None, stride)))
