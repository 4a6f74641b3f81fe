"""Several models, fitted to the same samples."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from bayesgeo import cluster
from bayesgeo.api.description import problem_of, suited_to
from bayesgeo.api.fit import Fit
from bayesgeo.api.fitting import Settings
from bayesgeo.api.model import Model
from bayesgeo.data.samples import Samples
from bayesgeo.errors import InputError, kept_warnings, warn
from bayesgeo.inference.pymc_model import Parametrisation


def _fit(samples: Samples, options: Mapping[str, Any], named: tuple[str, Model]) -> Fit:
    """Fit one model, and put its name in front of its warnings."""
    name, model = named
    with kept_warnings() as messages:
        fit = model.fit(samples, **options)
    for message in messages:
        warn(f"{name}: {message}")
    return fit


def fit_all(models: Mapping[str, Model], samples: Samples, *, client: Any = None, **options: Any) -> dict[str, Fit]:
    """Fit each of some named models, in turn or as tasks of a `distributed.Client`.

    The `options` are those of a model's `fit`. Each model is checked against the samples before the first is fitted.

    Examples
    --------
    >>> fits = fit_all({"LMC": LMC(), "BMC": BMC()}, samples, seed=1)  # doctest: +SKIP
    >>> az.compare({name: fit.idata for name, fit in fits.items()})  # doctest: +SKIP
    """
    if not isinstance(models, Mapping) or not all(isinstance(model, Model) for model in models.values()):
        raise InputError('Give the models as a dict by name, such as {"LMC": LMC(), "BMC": BMC()}.')
    # These are built only for the errors that they may raise.
    Settings.of(**options)
    with kept_warnings():
        for model in models.values():
            Parametrisation.of(problem_of(model, samples)).prior_model()
    fits = cluster.gather(client, partial(_fit, samples, options), models.items())
    # A fit from a worker holds copies, so the caller's own model and samples are put back.
    return {
        name: Fit(suited_to(models[name], samples), samples, fit.idata, fit.diagnostics)
        for name, fit in zip(models, fits, strict=True)
    }
