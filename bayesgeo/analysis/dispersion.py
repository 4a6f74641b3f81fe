"""Dispersion covariances, and their principal components as the domain grows.

For a support v in a domain V, D(v|V) = mean C(v, v) - mean C(V, V) (Rivoirard 2003, 2.9; Vargas-Guzman's
dissertation, first two papers).
"""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.boxes import Box, mean_covariances, sides_of
from bayesgeo.analysis.draws import labelled
from bayesgeo.analysis.eigenvectors import descending, matched, reference_axes
from bayesgeo.analysis.matrices import PAIR, correlation_of
from bayesgeo.covariance.terms import Terms
from bayesgeo.errors import InputError


def dispersion(parameters: xr.Dataset, terms: Terms, domain: Any, support: Any, normed: bool) -> xr.Dataset:
    """The result of `Coregionalization.dispersion`."""
    if terms.family.has_time:
        raise InputError(
            "A model with a time has no dispersion over boxes. Compare covariance at lag zero for supports such as "
            "Block([x, y, period])."
        )
    _warn_if_ambiguous("domain", domain, terms.ndim)
    _warn_if_ambiguous("support", support, terms.ndim)
    domains, has_domain_dim = sides_of("domain", domain, terms.ndim)
    supports, has_support_dim = sides_of("support", support, terms.ndim)
    by_scale = _by_scale(parameters, terms, supports, domains)
    covariance = by_scale.sum(axis=3)
    correlation = correlation_of(covariance)

    analysed = correlation if normed else covariance
    smallest_first = np.argsort(domains.sum(axis=1), kind="stable")
    eigenvalues = np.empty(analysed.shape[:-1])
    eigenvectors = np.empty(analysed.shape)
    for index in range(len(supports)):
        eigenvalues[:, index], eigenvectors[:, index] = _tracked_components(analysed[:, index], smallest_first)

    sizes = ("support", "domain")
    fields = {
        "covariance": ((*sizes, *PAIR), covariance),
        "by_scale": ((*sizes, "structure", *PAIR), by_scale),
        "correlation": ((*sizes, *PAIR), correlation),
        "eigenvalues": ((*sizes, "factor"), eigenvalues),
        "eigenvectors": ((*sizes, "variate", "factor"), eigenvectors),
    }
    result = labelled(parameters, terms, fields)
    result = result.assign_coords(support=_size_labels("support", supports), domain=_size_labels("domain", domains))
    if not has_support_dim:
        result = result.squeeze("support")
    if not has_domain_dim:
        result = result.squeeze("domain")
    return result


def _warn_if_ambiguous(argument: str, given: Any, ndim: int) -> None:
    """A list with a size for each axis is one box, though it looks like a list of squares. A tuple says so outright."""
    if isinstance(given, list) and ndim > 1 and np.shape(np.array(given, object)) == (ndim,) and len(set(given)) > 1:
        squares = [[side] for side in given]
        warnings.warn(
            f"{argument}={given} is taken for one box with those sides. Write {tuple(given)} to say so, or {squares} "
            f"for {ndim} squares or cubes.",
            stacklevel=4,
        )


def _by_scale(parameters: xr.Dataset, terms: Terms, supports: np.ndarray, domains: np.ndarray) -> np.ndarray:
    """D(v|V) as (draws, supports, domains, structures, variables, variables). It is NaN where v does not fit in V."""
    fits = (supports[:, None] <= domains * (1 + 1e-12)).all(axis=-1) & domains.any(axis=-1)
    if not fits.any():
        raise InputError(
            f"The support {supports[0].tolist()} is larger than its domain {domains[-1].tolist()} along some axis, or "
            "the domain is a point. Give a domain that holds the support."
        )
    fills = fits & np.isclose(supports[:, None], domains, rtol=1e-12, atol=0).all(axis=-1)

    no_lag = np.zeros(terms.ndim)
    means = mean_covariances(parameters, terms, [Box(sides, no_lag) for sides in (*supports, *domains)])
    within_supports, within_domains = np.split(means, [len(supports)], axis=1)
    by_scale = within_supports[:, :, None] - within_domains[:, None]
    by_scale[:, ~fits] = np.nan
    by_scale[:, fills] = 0
    return by_scale


def _size_labels(dim: str, sides: np.ndarray) -> xr.Variable:
    """Labels for some boxes: their longest sides or, if those repeat, the sides of squares as large."""
    labels = sides.max(axis=1)
    dimensions = np.count_nonzero(sides, axis=1)
    if len(np.unique(labels)) < len(labels):
        volumes = np.where(sides > 0, sides, 1).prod(axis=1)
        labels = np.where(dimensions > 0, volumes ** (1 / np.maximum(dimensions, 1)), 0)
    return xr.Variable(dim, labels, {"dimensions": int(dimensions.max())})


def _tracked_components(matrices: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of (draws, domains, variables, variables).

    The domains are taken in the given order, and the axes of each are matched to those of the one before it.
    """
    values = np.full(matrices.shape[:-1], np.nan)
    vectors = np.full(matrices.shape, np.nan)
    previous = None
    for domain in order:
        in_domain = matrices[:, domain]
        if not (np.isfinite(in_domain).all() and in_domain.any()):
            continue
        if previous is None:
            previous = reference_axes(in_domain)
        values[:, domain], vectors[:, domain] = matched(previous, *descending(in_domain, absent=1e-15))
        previous = vectors[:, domain]
    return values, vectors


def growing_components(variances: xr.DataArray, *, normed: bool = True) -> xr.Dataset:
    """Growing-scale principal components of the data.

    Parameters
    ----------
    variances
        What `window_variances` returns. Windows that grow along several axes are taken with equal numbers of nodes
        on each.
    normed
        Whether the principal components are those of the correlations, or of the covariances.

    Returns
    -------
    xarray.Dataset
        The fields of `Coregionalization.dispersion`, without `by_scale`: `covariance` and `correlation` on (domain,
        variate, variate2), `eigenvalues` on (domain, factor), and `eigenvectors` on (domain, variate, factor). `domain`
        is the windows' longest side.
    """
    if not _are_window_variances(variances):
        raise InputError("growing_components takes what window_variances returns, with all its variables.")
    axes = [dim for dim in variances.dims if dim not in PAIR]
    steps = np.arange(min(variances.sizes[dim] for dim in axes))
    squares = variances.isel(dict.fromkeys(axes, xr.DataArray(steps, dims="domain"))).transpose("domain", *PAIR)

    covariance = squares.to_numpy()
    # A window of one node has no variance but for rounding.
    is_rounding = np.abs(covariance) < 1e-10 * np.nanmax(np.abs(covariance), axis=0)
    covariance = np.where(is_rounding, 0, covariance)
    correlation = correlation_of(covariance)
    analysed = correlation if normed else covariance
    eigenvalues, eigenvectors = _tracked_components(analysed[None], steps)

    fields = {
        "covariance": (("domain", *PAIR), covariance),
        "correlation": (("domain", *PAIR), correlation),
        "eigenvalues": (("domain", "factor"), eigenvalues[0]),
        "eigenvectors": (("domain", "variate", "factor"), eigenvectors[0]),
    }
    coords = {
        "domain": np.max([squares[dim] for dim in axes], axis=0),
        "factor": 1 + np.arange(eigenvalues.shape[-1]),
        **{dim: variances[dim].to_numpy() for dim in PAIR},
    }
    return xr.Dataset(fields, coords)


def _are_window_variances(given: object) -> bool:
    return (
        isinstance(given, xr.DataArray)
        and set(PAIR) < set(given.dims)
        and "draw" not in given.coords
        and np.array_equal(given["variate"], given["variate2"])
    )
