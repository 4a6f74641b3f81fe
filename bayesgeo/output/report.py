"""A fit as one HTML page that needs nothing else."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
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

type _Part = str | pd.DataFrame | tuple[Figure, str]
"""A paragraph, a table, or a figure with its caption."""


@dataclass
class _Section:
    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)


def parameter_table(fit: Any, *, with_prior: bool) -> pd.DataFrame:
    """The median and 90% interval of each parameter that is not a matrix, and of each variable's sills."""

    def entries(group: str) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for name, array in fit.idata[group].to_dataset().items():
            if name.endswith("_sill") and not name.endswith(("_odd_sill", "_cross_sill")):
                found |= {f"{name}[{x}]": array.sel(variate=x, variate2=x) for x in array["variate"].to_numpy()}
            elif not {"variate2", "coefficient", "censored"} & set(array.dims) or name == "residual_slope":
                for index in np.ndindex(array.shape[2:]):
                    one = array[:, :, *index]
                    labels = ", ".join(str(one[dim].item()) for dim in array.dims[2:])
                    found |= {f"{name}[{labels}]" if labels else name: one} if one.any() else {}
        return found

    def interval(draws: np.ndarray) -> str:
        return " to ".join(map(markup.figure, np.quantile(draws, [0.05, 0.95]))) if np.ptp(np.asarray(draws)) else ""

    posterior = entries("posterior")
    table = pd.DataFrame({"value": [float(np.median(x)) for x in posterior.values()]}, list(posterior))
    if fit.diagnostics.draws > 1:
        table = table.rename(columns={"value": "median"}).assign(
            **{"90% interval": list(map(interval, posterior.values()))}
        )
    if with_prior and "prior" in fit.idata.children:
        table["prior's 90% interval"] = pd.Series({name: interval(x) for name, x in entries("prior").items()})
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
        how = {"wls": "fitted by least squares", "map": "set to its most probable value"}.get(
            diagnostics.method, "fixed"
        )
        return "note", f"The covariance model was {how}. Its own uncertainty is not in these results."
    return "good", "The sampler converged. The results include the uncertainty of the covariance model."


def _data(fit: Any) -> Iterator[_Part]:
    yield f"{table_of(fit.samples).title}."
    yield fit.samples.summary()
    yield (
        sample_plots.samples(fit.samples, fit.samples.variables[:_MOST_VARIABLES]),
        "Where each variable was measured.",
    )


def _model(fit: Any) -> Iterator[_Part]:
    options = option_texts(fit.model)
    yield f"{type(fit.model).__name__}{' with ' if options else ''}{', '.join(options)}."
    yield structure_table(fit.model.structures)
    unit = (
        f"Ranges are in {table_of(fit.samples).length_unit}, and sills"
        if table_of(fit.samples).length_unit
        else "Sills are"
    )
    yield f"{unit} on the transformed scale." + " Default priors are scaled to the survey and to the data." * (
        "prior" in fit.idata.children
    )
    yield parameter_table(fit, with_prior=True)
    if not fit.diagnostics.singular and len(drift := fit.drift()):
        yield "The means, with 90% intervals:"
        yield drift


def _variograms(fit: Any, problem: Problem) -> Iterator[_Part]:
    first = slice(_MOST_VARIABLES)
    several = len(table_of(fit.samples).axes) > 1 and not problem.family.is_isotropic
    found = fit.variogram(azimuth=[0, 45, 90, 135] if several else None).isel(variate=first, variate2=first)
    caption = "Points are the data, and lines the model. A cross-variogram on its dashed hull is a perfect correlation."
    yield variogram_plots.variograms(fit, found), caption


def _scales(fit: Any) -> Iterator[_Part]:
    if fit.idata["posterior"].sizes["variate"] > 1:
        caption = "How each pair of variables correlates in each structure."
        yield (
            parameter_plots.correlations(fit),
            caption + " An interval as wide as the grey prior says little." * ("prior" in fit.idata.children),
        )
    yield parameter_plots.scales(fit), "The ranges, and how each variable's variance divides among the structures."


def _validation(fit: Any, problem: Problem, progress: bool) -> Iterator[_Part]:
    by = fair_way(problem)
    scores = fit.cross_validate(by, progress=progress)
    left_out = "Each sample" if by == "sample" else f"Each {by}, with all its samples,"
    yield f"{left_out} was left out in turn, and predicted from the rest. About 90% should lie in their 90% intervals."
    table = (
        scores[["mae", "rmse", "bias", "crps"]]
        .to_pandas()
        .set_axis(["mean absolute error", "RMSE", "bias", "CRPS"], axis=1)
    )
    yield table.assign(coverage=[f"{x:.0%}" for x in scores["coverage"].to_numpy()])
    yield validation_plots.calibration(scores), "A curve below the diagonal means that the intervals are too narrow."


def _maps(
    fit: Any, problem: Problem, targets: Any, thresholds: Mapping[str, float] | None, progress: bool
) -> Iterator[_Part]:
    observations = problem.observations
    if (
        targets is None
        and observations.drift.external
        and not set(observations.drift.external) <= set(fit.samples.coords)
    ):
        raise InputError(
            f"Maps need {listing(observations.drift.external)} at each node. Give the report a grid that has that."
        )
    targets, classes = default_grid(fit.samples) if targets is None else targets, observations.classes
    if isinstance(targets, Grid) and len(targets.axes) == 3 and targets.shape[0] == 1:
        name, (level,) = list(targets.axes.items())[2]
        yield f"A slice at {name} = {pd.Timestamp(level) if level.dtype.kind == 'M' else format(level, 'g')}."
    if classes:
        yield map_plots.probabilities(fit.probabilities(targets, progress=progress)), "The probability of each class."
    if not classes or len(classes.modelled) < len(observations.variables):
        found = fit.predict(targets, thresholds=thresholds, progress=progress)
        caption = "The parameter share is the part of the variance that is due to not knowing the covariance model."
        found = found.drop_vars("parameter_share") if fit.diagnostics.draws == 1 else found
        for name in (name for name in found["variate"].to_numpy() if not classes or name not in classes.names):
            yield (
                map_plots.maps(found, name, samples=fit.samples),
                f"{name}. " + caption * ("parameter_share" in found and len(fit.samples.coords) > 1),
            )
            caption = ""


def _rendered(part: _Part) -> dict[str, Any]:
    if isinstance(part, str):
        return {"text": part}
    if isinstance(part, pd.DataFrame):
        return {"table": markup.table(part)}
    (figure, caption), image = part, io.BytesIO()
    figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    plt.close(figure)
    return {
        "image": base64.b64encode(image.getvalue()).decode(),
        "width": round(90 * figure.get_figwidth()),
        "caption": caption,
    }


def _section(title: str, parts: Callable[[], Iterator[_Part]], *, essential: bool = False) -> _Section:
    """What does not apply to this fit, and any warning, becomes a note on the page."""
    section = _Section(title)
    with warnings.catch_warnings(record=True, action="always", category=ReliabilityWarning) as caught, plt.ioff():
        try:
            section.parts.extend(map(_rendered, parts()))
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
        "Maps",
        lambda: _maps(fit, problem, targets, thresholds, progress),
        essential=targets is not None or bool(thresholds),
    )
    sections = [
        _section("Data", lambda: _data(fit)),
        _section("Model and priors", lambda: _model(fit)),
        _section("Variograms", lambda: _variograms(fit, problem)),
        _section("Correlations by scale", lambda: _scales(fit)),
        _section("Validation", lambda: _validation(fit, problem, progress)),
        maps,
    ]
    grade, sentence = verdict(fit.diagnostics)
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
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
