"""The transfer function and coherence between two scale components (Priestley's definitions)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesgeo.analysis.draws import labelled, variables_of
from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.lccm import cross_key
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.structure import Structure, kernel_of, name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.errors import InputError, check_choice

type Component = str | tuple[str, str]
"""The names of a structure and of a variable. With one variable, that of the structure will do."""


def transfer(
    parameters: xr.Dataset, terms: Terms, source: Component, response: Component, frequencies: np.ndarray
) -> xr.Dataset:
    """The result of `Coregionalization.transfer`, at frequencies given as (frequencies, axes)."""
    variables = variables_of(parameters)
    source_structure, source_variable = _find(source, terms, variables)
    response_structure, response_variable = _find(response, terms, variables)
    draws = terms.family.priors.unfold(draws_of(parameters))

    forward = cross_key(source_structure.name, response_structure.name)
    backward = cross_key(response_structure.name, source_structure.name)
    if source_structure == response_structure:
        forward = name_of(source_structure, "sill")
    if not isinstance(terms.family, LinearFamily) or not (forward in parameters or backward in parameters):
        raise InputError("A transfer function needs an LCCM, or two components of one structure in an LMC.")
    if forward in parameters:
        cross_sill = _column(draws, forward, source_variable, response_variable)
    else:
        cross_sill = _column(draws, backward, response_variable, source_variable)

    source_sill = _column(draws, name_of(source_structure, "sill"), source_variable, source_variable)
    response_sill = _column(draws, name_of(response_structure, "sill"), response_variable, response_variable)
    if not (source_sill.all() and response_sill.all()):
        raise InputError("One of these components has a sill of zero, so there is nothing to relate. Choose another.")

    angular = 2 * np.pi * frequencies
    at_each_frequency = np.ones(len(angular))
    gain = np.abs(cross_sill) / source_sill * at_each_frequency
    if source_structure != response_structure:
        gain *= _amplitude_ratio(source_structure, response_structure, draws, angular)
    source_delay = _delay(source_structure, source_variable, draws, terms.ndim)
    response_delay = _delay(response_structure, response_variable, draws, terms.ndim)
    phase = np.pi * (cross_sill < 0) - (response_delay - source_delay) @ angular.T
    coherence = cross_sill**2 / (source_sill * response_sill) * at_each_frequency

    fields = {"gain": gain, "phase": phase, "coherence": coherence}
    return labelled(parameters, terms, {name: (["frequency"], values) for name, values in fields.items()})


def _find(component: Component, terms: Terms, variables: list[str]) -> tuple[Structure, int]:
    """The structure of a component, and the index of its variable."""
    if isinstance(component, str) and len(variables) == 1:
        component = (component, variables[0])
    if isinstance(component, str) or np.shape(component) != (2,):
        raise InputError(f"{component!r} does not name a component. Give (structure, variable).")
    structure_name, variable = component
    structures = {str(structure.name): structure for structure in terms.family.ranged}
    check_choice("spatial structure", structure_name, list(structures))
    check_choice("variable", variable, variables)
    return structures[structure_name], variables.index(variable)


def _column(draws: Sequence[Draw], name: str, *index: int) -> np.ndarray:
    """One entry of a parameter, as (draws, 1)."""
    return np.array([draw[name][index] for draw in draws])[:, None]


def _delay(structure: Structure, variable: int, draws: Sequence[Draw], ndim: int) -> np.ndarray:
    """A component's delay as (draws, axes): that of its variable, and that of its whole structure."""
    delays = np.zeros((len(draws), ndim))
    if structure.delay:
        delays += [draw[name_of(structure, "delay")][variable] for draw in draws]
    if name_of(structure, "component_delay") in draws[0]:
        delays += [draw[name_of(structure, "component_delay")] for draw in draws]
    return delays


def _amplitude_ratio(source: Structure, response: Structure, draws: Sequence[Draw], angular: np.ndarray) -> np.ndarray:
    """The root of the response's unit spectrum over the source's, as (draws, frequencies)."""
    ndim = angular.shape[1]
    source_range = _column(draws, name_of(source, "range"))
    response_range = _column(draws, name_of(response, "range"))
    # At zero both spectra vanish on this scale, so their ratio is taken as a limit.
    log_wavenumbers = np.log(np.maximum(_wavenumbers(source, draws, angular), 1e-9 / source_range))
    source_spectrum = kernel_of(source).spectrum(log_wavenumbers + np.log(source_range), ndim)
    response_spectrum = kernel_of(response).spectrum(log_wavenumbers + np.log(response_range), ndim)
    if not source_spectrum.all():
        raise InputError(f"{source.name!r} has no variance at the highest of these frequencies. Ask for lower ones.")
    return np.sqrt(response_spectrum) / np.sqrt(source_spectrum)


def _wavenumbers(structure: Structure, draws: Sequence[Draw], angular: np.ndarray) -> np.ndarray:
    """The lengths of the frequencies, as (draws, frequencies), once anisotropy is undone."""
    ndim = angular.shape[1]
    metrics = np.array([anisotropy.metric_matrix(anisotropy.values_of(structure, draw), ndim) for draw in draws])
    return np.linalg.norm(angular @ np.linalg.inv(metrics), axis=-1)
