"""A fit as one HTML page that needs nothing else."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import chain
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bayesgeo.analysis.seriation import are_many
from bayesgeo.data import columns
from bayesgeo.data.grid import Grid
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, count, listing
from bayesgeo.output import (
    parameter_plots,
    report_assets,
    report_limits,
    report_scales,
    report_trust,
    sample_plots,
    validation_plots,
    variogram_plots,
)
from bayesgeo.output.covariance_plots import most_correlated_pairs
from bayesgeo.output.files import atomic, check_writable
from bayesgeo.output.model_text import option_texts, structure_table
from bayesgeo.output.parameter_tables import drift_table, has_many_variables, has_prior, parameter_table, sill_table
from bayesgeo.output.report_maps import Maps, is_costly, with_fewer_draws
from bayesgeo.output.report_parts import Captioned, Folded, Part, section_of
from bayesgeo.output.report_view import stacked
from bayesgeo.output.report_words import Finding
from bayesgeo.problem.problem import Problem
from bayesgeo.validation.check.model_check import ModelCheck
from bayesgeo.validation.folds import fair_way

_NODES = 5000
_NODES_OF_SMALL_MAPS = 3000
_SLICES = 7
_FEW_SLICES = 3
_DRAWS_OF_COSTLY_VALIDATION = 128
_CROSS_VARIOGRAMS = 12
_MOST_OPEN_ROWS = 15


def default_grid(samples: Samples, *, masked: bool = True, nodes: int = _NODES) -> Grid:
    """A few thousand nodes near the samples. In 3-D, a level slice through their middle; with a time, at their last."""
    table = table_of(samples)
    positions = table.positions()[:, : len(samples.coords)]
    sides = np.ptp(positions, axis=0)
    if not sides[:2].any():
        raise InputError("All samples lie at one place on the map. Give targets of your own.")
    step = _round_step(sides[:2], nodes)
    grid = Grid.around(samples, [step, step, sides[2] or 1] if len(sides) == 3 else step)
    if samples.time:
        grid = grid.during(**{samples.time: [table.frame[samples.time].max()]})
    if len(sides) == 3:
        middle = np.median(positions[:, 2:], axis=0)
        is_dated = table.frame[samples.coords[2]].dtype.kind == "M"
        return Grid({**grid.axes, samples.coords[2]: columns.from_days(middle) if is_dated else middle}, crs=grid.crs)

    if not masked or len(sides) == 1:
        return grid
    places = np.unique(table.map_places, axis=0)
    gaps, _ = KDTree(places).query(places, [min(5, len(places))])
    diagonal = np.linalg.norm(np.ptp(places, axis=0))
    return grid.near(samples, max(np.quantile(gaps, 0.9), diagonal / 30))


def _round_step(sides: np.ndarray, nodes: int) -> float:
    """A round spacing that puts up to so many nodes on a map, or a few hundred on a line."""
    least = sides.max() / 400
    if len(sides) == 2:
        least = max(least, (sides.prod() / nodes) ** 0.5)
    round_steps = 10 ** np.floor(np.log10(least)) * np.array([1, 1.5, 2, 2.5, 4, 5, 7.5, 10])
    return float(round_steps[round_steps >= least].min())


def verdict(diagnostics: Any) -> tuple[str, str]:
    """A grade, "good", "note" or "bad", and the verdict in a sentence."""
    if diagnostics.interrupted:
        return "bad", "This fit is incomplete. Do not rely on it."
    if diagnostics.problems:
        return "bad", "This fit has problems. Do not rely on it until they are solved."
    if diagnostics.misfits:
        return "bad", "The model does not describe these data well, so its maps may mislead. Mend the misfits below."
    if diagnostics.discounted:
        return "note", "Some values were discounted, and the maps leave them out. Check that none is a real hot spot."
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


def _table(table: pd.DataFrame, title: str) -> Part:
    return Folded(table, f"{title} ({len(table)} rows)") if len(table) > _MOST_OPEN_ROWS else table


def _data(fit: Any) -> Iterator[Part]:
    yield f"{table_of(fit.samples).title}."
    yield _table(fit.samples.summary(), "Summary of each variable")
    names = parameter_plots.variables_in_order(fit)
    caption = "Where each variable was measured."
    if set(names) != set(fit.samples.variables):
        names = fit.samples.variables
    elif are_many(len(names)):
        caption += " Variables that correlate lie together."
    yield Captioned(sample_plots.samples(fit.samples, names), caption)


def _model(fit: Any) -> Iterator[Part]:
    family = type(fit.model).__name__
    options = option_texts(fit.model)
    yield f"{family} with {', '.join(options)}." if options else f"{family}."
    yield structure_table(fit.model.structures)

    length_unit = table_of(fit.samples).length_unit
    if length_unit:
        note = f"Ranges are in {length_unit}, and sills on the transformed scale."
    else:
        note = "Sills are on the transformed scale."
    if table_of(fit.samples).time_unit:
        note += f" Durations are in {table_of(fit.samples).time_unit}."
    if has_prior(fit):
        note += " Default priors are scaled to the survey and to the data."
    yield note
    parameters = parameter_table(fit, with_prior=True)
    if not has_many_variables(fit):
        yield parameters
    else:
        if len(parameters):
            yield _table(parameters, "Parameters")
        yield _table(sill_table(fit), "Sills, with 90% intervals" if fit.diagnostics.draws > 1 else "Sills")

    if not fit.diagnostics.singular:
        drift = drift_table(fit)
        if len(drift) > _MOST_OPEN_ROWS:
            yield _table(drift, "The means, with 90% intervals")
        elif len(drift):
            yield "The means, with 90% intervals:"
            yield drift


def _variograms(fit: Any, problem: Problem) -> Iterator[Part]:
    # With a time, the curves of a panel are those of the time lags.
    is_directional = len(table_of(fit.samples).axes) > 1 and not (problem.family.is_isotropic or fit.samples.time)
    experimental = fit.variogram(azimuth=[0, 45, 90, 135] if is_directional else None)
    names = parameter_plots.variables_in_order(fit)
    figure: Figure = variogram_plots.variograms(fit, experimental.sel(variate=names, variate2=names))
    of_lines = "Points are the data, and lines the model."
    of_hull = "A cross-variogram on its dashed hull is a perfect correlation."
    if not are_many(len(names)):
        yield Captioned(figure, f"{of_lines} {of_hull}")
        return
    yield Captioned(figure, f"The direct variograms. {of_lines}")
    pairs = most_correlated_pairs(fit.coregionalization, _CROSS_VARIOGRAMS)
    figure = variogram_plots.variograms(fit, experimental, pairs=pairs)
    yield Captioned(figure, f"The {len(pairs)} pairs of variables that correlate most. {of_hull}")


def _scales(fit: Any) -> Iterator[Part]:
    if fit.idata["posterior"].sizes["variate"] > 1:
        caption = "How each pair of variables correlates in each structure."
        if has_many_variables(fit):
            caption += " A block of red is a group that varies together at that scale."
        elif has_prior(fit):
            caption += " An interval as wide as the grey prior says little."
        yield Captioned(parameter_plots.correlations(fit), caption)
    caption = "The ranges, and how each variable's variance divides among the structures."
    yield Captioned(parameter_plots.scales(fit), caption)


@dataclass
class _Tests:
    """What the section on validation was able to compute, kept for the findings."""

    scores: xr.Dataset | None = None
    check: ModelCheck | None = None


def _validation(fit: Any, problem: Problem, tests: _Tests, progress: bool) -> Iterator[Part]:
    by = fair_way(problem)
    validated = with_fewer_draws(fit, _DRAWS_OF_COSTLY_VALIDATION) if is_costly(problem) else fit
    scores = tests.scores = validated.cross_validate(by, progress=progress)
    left_out = "Each sample" if by == "sample" else f"Each {by}, with all its samples,"
    yield f"{left_out} was left out in turn, and predicted from the rest. About 90% should lie in their 90% intervals."
    headings = {"mae": "mean absolute error", "rmse": "RMSE", "bias": "bias", "crps": "CRPS"}
    table = scores[list(headings)].to_pandas().rename(columns=headings)
    table["coverage"] = [f"{share:.0%}" for share in scores["coverage"].to_numpy()]
    yield _table(table, "Scores of each variable")
    caption = "A curve below the diagonal means that the intervals are too narrow."
    if are_many(len(table)):
        caption = "A dot to the left of its grey bar means that intervals are too narrow; to the right, too wide."
    yield Captioned(validation_plots.calibration(scores), caption)


def _check(fit: Any, tests: _Tests) -> Iterator[Part]:
    check = tests.check = fit.check()
    yield from (line.removeprefix("- ") for line in str(check).splitlines())
    if len(check.outliers):
        yield _table(check.outliers, "Values that do not belong")


def _nodes(fit: Any, problem: Problem, targets: Any) -> Any:
    """The user's targets, or else the default ones."""
    if targets is not None:
        return targets
    spread = problem.observations.spread
    covariates = [*problem.observations.drift.external, *(each.name for each in (spread.covariates if spread else ()))]
    table = table_of(fit.samples)
    if covariates and not set(covariates) <= set(table.coords):
        raise InputError(f"Maps need {listing(covariates)} at each node. Give the report a grid that has that.")
    nodes = _NODES_OF_SMALL_MAPS if has_many_variables(fit) else _NODES
    if len(table.coords) <= min(len(fit.samples.coords), 2):
        return default_grid(fit.samples, nodes=nodes)
    slices = _FEW_SLICES if has_many_variables(fit) else _SLICES
    return stacked(default_grid(fit.samples, nodes=nodes // 2), fit.samples, slices)


def _findings(
    fit: Any, problem: Problem, maps: Maps, tests: _Tests, thresholds: Mapping[str, float] | None, has_cautions: bool
) -> list[Finding]:
    """Those that this fit and its maps allow."""
    observations = problem.observations
    findings = [report_scales.scales(fit, observations), report_scales.together(fit, observations)]
    if maps.predictions is not None or (thresholds and maps.probabilities is not None):
        findings.append(report_limits.limits(maps.predictions, thresholds))
    if maps.probabilities is not None:
        findings.append(report_limits.classes(maps.probabilities))
    findings.append(report_trust.trust(fit, observations, tests.scores, tests.check, has_cautions=has_cautions))
    return [finding for finding in findings if finding.sentences]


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
    maps = Maps(fit, problem, partial(_nodes, fit, problem, targets), thresholds, progress)
    # A mistake in the user's own arguments is an error, and should come first.
    of_maps = maps.section(essential=targets is not None or bool(thresholds))
    tests = _Tests()
    validation = section_of("Validation", chain(_validation(fit, problem, tests, progress), _check(fit, tests)))
    sections = [
        section_of("Data", _data(fit)),
        section_of("Model and priors", _model(fit)),
        section_of("Variograms", _variograms(fit, problem)),
        section_of("Correlations by scale", _scales(fit)),
        *([section_of("Factors", maps.loadings())] if has_many_variables(fit) else []),
        validation,
        of_maps,
    ]
    grade, sentence = verdict(fit.diagnostics)
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(report_assets.read("report.html"))
    text = page.render(
        title=title or f"{listing(fit.samples.variables, 6)} at {count(len(fit.samples), 'sample')}",
        grade=grade,
        verdict=sentence,
        details=str(fit.diagnostics).splitlines(),
        findings=_findings(fit, problem, maps, tests, thresholds, has_cautions=bool(validation.notes)),
        discounted=fit.diagnostics.discounted,
        has_intervals=fit.diagnostics.draws > 1,
        sections=sections,
        assets=report_assets.assets(),
        version=version("bayesgeo"),
        seed=fit.diagnostics.seed,
    )
    with atomic(path, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
