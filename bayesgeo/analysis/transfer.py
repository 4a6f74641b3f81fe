"""The transfer function and coherence between two scale components (Priestley's definitions)."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.lccm import cross_key
from bayesgeo.covariance.lmc import LinearFamily
from bayesgeo.covariance.structure import Structure, kernel_of, name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.errors import InputError, check_choice
from bayesgeo.graph.numpy_backend import compile_graph

type Component = str | tuple[str, str]


def _find(component: Component, terms: Terms, variables: list[str]) -> tuple[Structure, int]:
    if isinstance(component, str) and len(variables) == 1:
        component = (component, variables[0])
    if isinstance(component, str) or np.shape(component) != (2,):
        raise InputError(f"{component!r} does not name a component. Give (structure, variable).")
    names = [str(structure.name) for structure in terms.family.ranged]
    check_choice("spatial structure", component[0], names)
    check_choice("variable", component[1], variables)
    return terms.family.ranged[names.index(component[0])], variables.index(component[1])


def _wavenumbers(structure: Structure, draws: Sequence[Draw], omega: np.ndarray) -> np.ndarray:
    """The lengths of the frequencies, as (draws, frequencies), once anisotropy is undone."""
    if name_of(structure, "ratio") not in draws[0]:
        return np.tile(np.linalg.norm(omega, axis=1), (len(draws), 1))
    inputs = {name: pt.dscalar() for name, value in draws[0].items() if not np.ndim(value)}
    metric = compile_graph(list(inputs.values()), [anisotropy.metric(structure, inputs)])
    matrices = np.array([metric(*(draw[name] for name in inputs))[0] for draw in draws])
    return np.linalg.norm(omega @ np.linalg.inv(matrices), axis=-1)


def transfer(
    parameters: xr.Dataset, terms: Terms, source: Component, response: Component, frequencies: np.ndarray
) -> xr.Dataset:
    """See `Coregionalization.transfer`."""
    variables, draws = parameters["variate"].to_numpy().tolist(), terms.family.priors.unfold(draws_of(parameters))
    (u, i), (v, j) = (_find(component, terms, variables) for component in (source, response))
    names = [name_of(u, "sill")] if u == v else [cross_key(u.name, v.name), cross_key(v.name, u.name)]
    if not isinstance(terms.family, LinearFamily) or not parameters.keys() & set(names):
        raise InputError("A transfer function needs an LCCM, or two components of one structure in an LMC.")

    def each(name: str, *index: int) -> np.ndarray:
        return np.array([draw[name][index] for draw in draws])[:, None]

    def delay(structure: Structure, variable: int) -> np.ndarray:
        own = [
            draw[name_of(structure, "delay")][variable] if structure.delay else np.zeros(terms.ndim) for draw in draws
        ]
        return np.array(own) + [draw.get(name_of(structure, "component_delay"), np.zeros(terms.ndim)) for draw in draws]

    cross = each(names[0], i, j) if names[0] in parameters else each(names[1], j, i)
    source_sill, response_sill = each(name_of(u, "sill"), i, i), each(name_of(v, "sill"), j, j)
    if not (source_sill.all() and response_sill.all()):
        raise InputError("One of these components has a sill of zero, so there is nothing to relate. Choose another.")
    omega = 2 * np.pi * frequencies
    gain = np.abs(cross) / source_sill * np.ones(len(omega))
    if u != v:
        # At zero both spectra vanish on this scale, so their ratio is taken as a limit.
        logs = np.log(np.maximum(_wavenumbers(u, draws, omega), 1e-9 / each(name_of(u, "range"))))
        spectra = [kernel_of(s).spectrum(logs + np.log(each(name_of(s, "range"))), terms.ndim) for s in (u, v)]
        if not spectra[0].all():
            raise InputError(f"{u.name!r} has no variance at the highest of these frequencies. Ask for lower ones.")
        gain *= np.sqrt(spectra[1]) / np.sqrt(spectra[0])
    fields = {
        "gain": gain,
        "phase": np.pi * (cross < 0) - (delay(v, j) - delay(u, i)) @ omega.T,
        "coherence": cross**2 / (source_sill * response_sill) * np.ones(len(omega)),
    }
    shape, dims = (parameters.sizes["chain"], parameters.sizes["draw"], -1), ("chain", "draw", "frequency")
    return xr.Dataset(
        {name: (dims, x.reshape(shape)) for name, x in fields.items()}, parameters[["chain", "draw"]].coords
    )
