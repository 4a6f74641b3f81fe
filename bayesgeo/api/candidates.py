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

    Each model is checked against the samples before the first is fitted.

    Parameters
    ----------
    models
        The models, each under a name of your choice.
    samples
        The data, to which all of them are fitted.
    client
        A `distributed.Client` that runs the fits. By default they run here, one after another.
    **options
        Keywords of a model's ``fit``, such as `seed` and `method`. They apply to every model.

    Returns
    -------
    dict of str to Fit
        The fits, under the models' names. To rank those that were sampled, use
        ``az.compare({name: fit.idata for name, fit in fits.items()})``.

    Examples
    --------
    >>> import bayesgeo as bg
    >>> nugget = bg.Nugget(sill=0.05)
    >>> spherical = bg.LMC([nugget, bg.Spherical(sill=0.59, range=900)], transform="log")
    >>> exponential = bg.LMC([nugget, bg.Exponential(sill=0.59, range=900)], transform="log")
    >>> fits = bg.fit_all({"spherical": spherical, "exponential": exponential}, bg.datasets.meuse(["zinc"]), seed=1)
    >>> {name: round(fit.cross_validate()["mae"].item()) for name, fit in fits.items()}
    {'spherical': 141, 'exponential': 145}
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
