"""A fit as one HTML page that needs nothing else."""

import base64
import io
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bayesgeo import markup
from bayesgeo.data import columns
from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, ReliabilityWarning, count, listing
from bayesgeo.output import map_plots, parameter_plots, sample_plots, validation_plots, variogram_plots
from bayesgeo.output.files import atomic, check_writable
from bayesgeo.output.model_text import option_texts, structure_table
from bayesgeo.problem.problem import Problem
from bayesgeo.validation.folds import fair_way

_NODES = 5000
_MOST_VARIABLES = 8
_DOTS_PER_INCH = 130


class _Captioned(NamedTuple):
    figure: Figure
    caption: str


type _Part = str | pd.DataFrame | _Captioned
"""A paragraph, a table, or a figure."""


@dataclass
class _Section:
    """A title, and its parts as the page's template takes them."""

    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)


def _has_prior(fit: Any) -> bool:
    return "prior" in fit.idata.children


def _tabulated_draws(parameters: xr.DataTree) -> dict[str, np.ndarray]:
    """The draws of each entry that has a row in the table of parameters, by its label."""
    by_label = {}
    for key, array in parameters.to_dataset().items():
        name = str(key)
        if name.endswith("_sill") and not name.endswith(("_odd_sill", "_cross_sill")):
            for variable in array["variate"].to_numpy():
                by_label[f"{name}[{variable}]"] = array.sel(variate=variable, variate2=variable).to_numpy()
        elif not {"variate2", "coefficient", "censored"} & set(array.dims) or name == "residual_slope":
            for index in np.ndindex(array.shape[2:]):
                entry = array[:, :, *index]
                position = ", ".join(str(entry[dim].item()) for dim in array.dims[2:])
                if entry.any():
                    by_label[f"{name}[{position}]" if position else name] = entry.to_numpy()
    return by_label


def _interval_text(draws: np.ndarray) -> str:
    """The 90% interval, or nothing for a fixed parameter."""
    if not np.ptp(draws):
        return ""
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return f"{markup.figure(lower)} to {markup.figure(upper)}"


def parameter_table(fit: Any, *, with_prior: bool) -> pd.DataFrame:
    """The median and 90% interval of each parameter that is not a matrix, and of each variable's sills."""
    posterior = _tabulated_draws(fit.idata["posterior"])
    medians = [float(np.median(draws)) for draws in posterior.values()]
    if fit.diagnostics.draws > 1:
        intervals = [_interval_text(draws) for draws in posterior.values()]
        table = pd.DataFrame({"median": medians, "90% interval": intervals}, list(posterior))
    else:
        table = pd.DataFrame({"value": medians}, list(posterior))
    if with_prior and _has_prior(fit):
        prior = _tabulated_draws(fit.idata["prior"])
        table["prior's 90% interval"] = pd.Series({label: _interval_text(draws) for label, draws in prior.items()})
    return table


def default_grid(samples: Samples, *, masked: bool = True) -> Grid:
    """A few thousand nodes near the samples. In 3-D, a level slice through their middle."""
    table = table_of(samples)
    positions = table.positions()
    sides = np.ptp(positions, axis=0)
    if not sides[:2].any():
        raise InputError("All samples lie at one place on the map. Give targets of your own.")
    step = _round_step(sides[:2])
    if len(sides) == 3:
        grid = Grid.around(samples, [step, step, sides[2] or 1])
        middle = np.median(positions[:, 2:], axis=0)
        is_dated = table.frame[samples.coords[2]].dtype.kind == "M"
        return Grid({**grid.axes, samples.coords[2]: columns.from_days(middle) if is_dated else middle}, crs=grid.crs)

    grid = Grid.around(samples, step)
    if not masked or len(sides) == 1:
        return grid
    places = np.unique(table.places, axis=0)
    gaps, _ = KDTree(places).query(places, [min(5, len(places))])
    diagonal = np.linalg.norm(np.ptp(places, axis=0))
    return grid.near(samples, max(np.quantile(gaps, 0.9), diagonal / 30))


def _round_step(sides: np.ndarray) -> float:
    """A round spacing that puts a few thousand nodes on a map, or a few hundred on a line."""
    least = sides.max() / 400
    if len(sides) == 2:
        least = max(least, (sides.prod() / _NODES) ** 0.5)
    round_steps = 10 ** np.floor(np.log10(least)) * np.array([1, 1.5, 2, 2.5, 4, 5, 7.5, 10])
    return float(round_steps[round_steps >= least].min())


def verdict(diagnostics: Any) -> tuple[str, str]:
    """A grade, "good", "note" or "bad", and the verdict in a sentence."""
    if diagnostics.interrupted:
        return "bad", "This fit is incomplete. Do not rely on it."
    if diagnostics.problems:
        return "bad", "This fit has problems. Do not rely on it until they are solved."
    if diagnostics.method == "laplace":
        return (
            "good",
            "The normal approximation to the posterior passed its check, so the results include the uncertainty of the "
            "covariance model.",
        )
    if diagnostics.r_hat is None:
        ways = {"wls": "fitted by least squares", "map": "set to its most probable value"}
        how = ways.get(diagnostics.method, "fixed")
        return "note", f"The covariance model was {how}. Its own uncertainty is not in these results."
    return "good", "The sampler converged. The results include the uncertainty of the covariance model."


def _data(fit: Any) -> Iterator[_Part]:
    yield f"{table_of(fit.samples).title}."
    yield fit.samples.summary()
    figure = sample_plots.samples(fit.samples, fit.samples.variables[:_MOST_VARIABLES])
    yield _Captioned(figure, "Where each variable was measured.")


def _model(fit: Any) -> Iterator[_Part]:
    family = type(fit.model).__name__
    options = option_texts(fit.model)
    yield f"{family} with {', '.join(options)}." if options else f"{family}."
    yield structure_table(fit.model.structures)

    length_unit = table_of(fit.samples).length_unit
    if length_unit:
        note = f"Ranges are in {length_unit}, and sills on the transformed scale."
    else:
        note = "Sills are on the transformed scale."
    if _has_prior(fit):
        note += " Default priors are scaled to the survey and to the data."
    yield note
    yield parameter_table(fit, with_prior=True)

    if not fit.diagnostics.singular:
        drift = fit.drift()
        if len(drift):
            yield "The means, with 90% intervals:"
            yield drift


def _variograms(fit: Any, problem: Problem) -> Iterator[_Part]:
    is_directional = len(table_of(fit.samples).axes) > 1 and not problem.family.is_isotropic
    experimental = fit.variogram(azimuth=[0, 45, 90, 135] if is_directional else None)
    shown = slice(_MOST_VARIABLES)
    figure = variogram_plots.variograms(fit, experimental.isel(variate=shown, variate2=shown))
    caption = "Points are the data, and lines the model. A cross-variogram on its dashed hull is a perfect correlation."
    yield _Captioned(figure, caption)


def _scales(fit: Any) -> Iterator[_Part]:
    if fit.idata["posterior"].sizes["variate"] > 1:
        caption = "How each pair of variables correlates in each structure."
        if _has_prior(fit):
            caption += " An interval as wide as the grey prior says little."
        yield _Captioned(parameter_plots.correlations(fit), caption)
    caption = "The ranges, and how each variable's variance divides among the structures."
    yield _Captioned(parameter_plots.scales(fit), caption)


def _validation(fit: Any, problem: Problem, progress: bool) -> Iterator[_Part]:
    by = fair_way(problem)
    scores = fit.cross_validate(by, progress=progress)
    left_out = "Each sample" if by == "sample" else f"Each {by}, with all its samples,"
    yield f"{left_out} was left out in turn, and predicted from the rest. About 90% should lie in their 90% intervals."
    headings = {"mae": "mean absolute error", "rmse": "RMSE", "bias": "bias", "crps": "CRPS"}
    table = scores[list(headings)].to_pandas().rename(columns=headings)
    yield table.assign(coverage=[f"{share:.0%}" for share in scores["coverage"].to_numpy()])
    caption = "A curve below the diagonal means that the intervals are too narrow."
    yield _Captioned(validation_plots.calibration(scores), caption)


def _maps(
    fit: Any, problem: Problem, targets: Any, thresholds: Mapping[str, float] | None, progress: bool
) -> Iterator[_Part]:
    observations = problem.observations
    classes = observations.classes
    if targets is None:
        covariates = observations.drift.external
        if covariates and not set(covariates) <= set(fit.samples.coords):
            raise InputError(f"Maps need {listing(covariates)} at each node. Give the report a grid that has that.")
        targets = default_grid(fit.samples)

    if isinstance(targets, Grid) and len(targets.axes) == 3 and targets.shape[0] == 1:
        axis, (level,) = list(targets.axes.items())[2]
        position = pd.Timestamp(level) if level.dtype.kind == "M" else format(level, "g")
        yield f"A slice at {axis} = {position}."
    if classes:
        figure = map_plots.probabilities(fit.probabilities(targets, progress=progress))
        yield _Captioned(figure, "The probability of each class.")
    if not classes or len(classes.modelled) < len(observations.variables):
        predictions = fit.predict(targets, thresholds=thresholds, progress=progress)
        yield from _maps_of_variables(fit, predictions, classes.names if classes else ())


def _maps_of_variables(fit: Any, predictions: xr.Dataset, indicators: Sequence[str]) -> Iterator[_Part]:
    """A figure for each variable but the indicators. The first one's caption explains the parameter share."""
    has_share = fit.diagnostics.draws != 1
    if not has_share:
        predictions = predictions.drop_vars("parameter_share")
    names = [name for name in predictions["variate"].to_numpy() if name not in indicators]
    for number, name in enumerate(names):
        caption = f"{name}. "
        if number == 0 and has_share and len(fit.samples.coords) > 1:
            caption += (
                "The parameter share is the part of the variance that is due to not knowing the covariance model."
            )
        yield _Captioned(map_plots.maps(predictions, name, samples=fit.samples), caption)


def _rendered(part: _Part) -> dict[str, Any]:
    """A part, as the page's template takes it."""
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, pd.DataFrame):
        return {"table": markup.table(part)}
    image = io.BytesIO()
    part.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    plt.close(part.figure)
    return {
        "image": base64.b64encode(image.getvalue()).decode(),
        "width": round(90 * part.figure.get_figwidth()),
        "caption": part.caption,
    }


def _section(title: str, parts: Iterator[_Part], *, essential: bool = False) -> _Section:
    """Run a generator of parts. What does not apply to this fit, and any warning, becomes a note on the page."""
    section = _Section(title)
    with warnings.catch_warnings(record=True, action="always", category=ReliabilityWarning) as caught, plt.ioff():
        try:
            section.parts.extend(map(_rendered, parts))
        except InputError as error:
            if essential:
                raise
            section.parts.append({"note": f"Not shown. {error}"})
    notes = dict.fromkeys(str(each.message) for each in caught if each.category is ReliabilityWarning)
    section.parts[:0] = [{"note": note} for note in notes]
    return section


def write(
    fit: Any,
    problem: Problem,
    path: str | os.PathLike[str],
    targets: Any,
    thresholds: Mapping[str, float] | None,
    title: str | None,
    *,
    overwrite: bool,
    progress: bool,
) -> None:
    """See `Fit.report`."""
    check_writable(path, overwrite=overwrite)
    # A mistake in the user's own arguments is an error, and should come first.
    maps = _section(
        "Maps", _maps(fit, problem, targets, thresholds, progress), essential=targets is not None or bool(thresholds)
    )
    sections = [
        _section("Data", _data(fit)),
        _section("Model and priors", _model(fit)),
        _section("Variograms", _variograms(fit, problem)),
        _section("Correlations by scale", _scales(fit)),
        _section("Validation", _validation(fit, problem, progress)),
        maps,
    ]
    grade, sentence = verdict(fit.diagnostics)
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template)
    text = page.render(
        title=title or f"{listing(fit.samples.variables, 6)} at {count(len(fit.samples), 'sample')}",
        grade=grade,
        verdict=sentence,
        details=str(fit.diagnostics).splitlines(),
        sections=sections,
        version=version("bayesgeo"),
        seed=fit.diagnostics.seed,
    )
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
