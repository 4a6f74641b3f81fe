"""The maps of a report: predictions, components and factors, in the interactive map and as static figures."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import batched
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.coregionalization import thinned
from bayesgeo.analysis.seriation import are_many
from bayesgeo.covariance.structure import kernel_of
from bayesgeo.data.samples import table_of
from bayesgeo.data.systems import vertical_of
from bayesgeo.output import map_plots, parameter_plots, report_factors, report_layers
from bayesgeo.output.map_panels import CHANCE, Panel, figure_of
from bayesgeo.output.report_explorer import explorer
from bayesgeo.output.report_layers import Layer
from bayesgeo.output.report_parts import Captioned, Heading, Part, Plate, Section, section_of
from bayesgeo.output.report_view import View, sample_positions
from bayesgeo.output.report_words import joined, limit_text
from bayesgeo.problem.problem import Problem

_COSTLY_VALUES = 600
_DRAWS_OF_COSTLY_MAPS = 48
"""Above `_COSTLY_VALUES`, most of so many draws borrow their variances. That is far quicker than a few in full."""

_DRAWS_OF_MANY_COMPONENTS = 16
_DRAWS_OF_LOADINGS = 1000

_FACTORS_OF_FEW = 2
_FACTORS_OF_MANY = 3
_ROWS_IN_A_PLATE = 4
_VARIABLES_ON_A_SHEET = 18

_UNBOUNDED = "The component {} cannot be parted from the mean, so it is drawn about its own average over the targets."


def is_costly(problem: Problem) -> bool:
    """Whether a survey has so many variables and values that each posterior draw is slow to cokrige."""
    observations = problem.observations
    return are_many(len(observations.variables)) and len(observations) > _COSTLY_VALUES


def with_fewer_draws(fit: Any, wanted: int) -> Any:
    """A fit with about so many of its posterior draws, spread evenly along each chain."""
    posterior = fit.idata["posterior"].to_dataset()
    length = posterior.sizes["draw"]
    kept = math.ceil(wanted / posterior.sizes["chain"])
    if kept >= length:
        return fit
    posterior = posterior.isel(draw=np.arange(kept) * length // kept)
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}))


def _draw_count(fit: Any) -> int:
    sizes = fit.idata["posterior"].sizes
    return sizes["chain"] * sizes["draw"]


@dataclass
class Maps:
    """Cokriges a report's maps, and keeps those that its findings need.

    Attributes
    ----------
    nodes
        Gives the targets, or raises an `InputError` that says why there are none.
    predictions, probabilities
        Once `section` has run: the maps of the variables that are amounts, and those of classes, if there are any.
    """

    fit: Any
    problem: Problem
    nodes: Callable[[], Any]
    thresholds: Mapping[str, float] | None
    progress: bool
    predictions: xr.Dataset | None = None
    probabilities: xr.Dataset | None = None
    _layers: list[Layer] = field(default_factory=list)

    def section(self, *, essential: bool) -> Section:
        """The interactive map, and then the static ones. If `essential`, a failure to map the variables is an error."""
        pieces = [section_of("", self._variables(), essential=essential)]
        if self._layers:
            # A nugget is zero wherever there is no sample.
            if self.problem.family.spatial:
                pieces += [section_of("", self._components()), section_of("", self._factors())]
            pieces.insert(0, section_of("", self._explorer()))
        return Section.joining("Maps", pieces)

    def loadings(self) -> Iterator[Part]:
        """What the factors are made of."""
        yield from report_factors.loading_parts(self._analysis)

    @cached_property
    def _targets(self) -> Any:
        return self.nodes()

    @cached_property
    def _kriged_fit(self) -> Any:
        return with_fewer_draws(self.fit, _DRAWS_OF_COSTLY_MAPS) if is_costly(self.problem) else self.fit

    @cached_property
    def _analysis(self) -> xr.Dataset:
        return thinned(self.fit.coregionalization, _DRAWS_OF_LOADINGS).principal_components()

    @cached_property
    def _positions(self) -> dict[str, Any]:
        vertical = vertical_of(getattr(self._targets, "stated_crs", None))
        return sample_positions(table_of(self.fit.samples), self._layers[0].field, vertical)

    @cached_property
    def _view(self) -> View:
        return View.of(self._layers[0].field, self._positions)

    @property
    def _has_many(self) -> bool:
        return are_many(len(self.problem.observations.variables))

    @property
    def _draws_of_scales(self) -> int | None:
        """How many draws the components and the factors mix, if not as many as `predict` would."""
        return _DRAWS_OF_MANY_COMPONENTS if self._has_many and not is_costly(self.problem) else None

    @property
    def _structures(self) -> list[str]:
        return [str(structure.name) for structure in self.problem.family.spatial]

    def _explorer(self) -> Iterator[Part]:
        first = next(iter(self.thresholds or {}), None)
        yield explorer(self._layers, self._view, table_of(self.fit.samples), self._positions, first)

    def _fewer_draws(self, draws: int | None = None) -> Iterator[Part]:
        mixed = draws or _draw_count(self._kriged_fit)
        if mixed < _draw_count(self.fit):
            yield f"To save time, these maps mix only {mixed} of the posterior's draws."

    def _variables(self) -> Iterator[Part]:
        observations = self.problem.observations
        classes = observations.classes
        if classes:
            self.probabilities = self._kriged_fit.probabilities(self._targets, progress=self.progress)
            self._layers += report_layers.of_classes(self.probabilities)
        if not classes or len(classes.modelled) < len(observations.variables):
            predictions = self._kriged_fit.predict(self._targets, thresholds=self.thresholds, progress=self.progress)
            if self.fit.diagnostics.draws == 1:
                predictions = predictions.drop_vars("parameter_share")
            self.predictions = predictions.drop_sel(variate=list(classes.names)) if classes else predictions
            self._layers += report_layers.of_predictions(self.predictions)

        yield Heading("Estimates")
        if self._view.label():
            yield f"A slice at {self._view.label()}."
        yield from self._fewer_draws()
        if self.probabilities is not None:
            figure = map_plots.probabilities(self._view.first_slice(self.probabilities))
            yield Captioned(figure, "The probability of each class.")
        if self.predictions is not None:
            shown = self._view.first_slice(self.predictions)
            yield from self._figures_of_limits(shown)
            yield from self._figures_of_variables(shown.drop_vars("exceedance", errors="ignore"))

    def _figures_of_limits(self, predictions: xr.Dataset) -> Iterator[Part]:
        """The chance of passing each threshold, large enough to read on paper."""
        panels = []
        for name in predictions["variate"].to_numpy().tolist():
            if name in (self.thresholds or {}):
                own = predictions.sel(variate=name)
                title = f"Chance of {name} > {limit_text(own)}"
                panels.append(Panel(100 * own["exceedance"], title, "%", CHANCE, limits=(0, 100)))
        coords = [predictions[name] for name in self._view.plane]
        for rows in batched(batched(panels, 2), _ROWS_IN_A_PLATE):
            yield Plate(figure_of(rows, coords), "Where limits are passed.")

    def _in_order(self, names: list[str]) -> list[str]:
        rank = {name: index for index, name in enumerate(parameter_plots.variables_in_order(self.fit))}
        return sorted(names, key=lambda name: rank.get(name, len(rank)))

    def _figures_of_variables(self, predictions: xr.Dataset) -> Iterator[Part]:
        """A figure for each variable. The first one's caption explains the parameter share.

        Many variables share sheets of small maps, and only those with a threshold also have a figure of their own.
        """
        names = predictions["variate"].to_numpy().tolist()
        if are_many(len(names)):
            caption = "Each variable's median, beside the width of its interval. Each has its own colours."
            for sheet in np.array_split(self._in_order(names), math.ceil(len(names) / _VARIABLES_ON_A_SHEET)):
                yield Captioned(map_plots.maps(predictions, sheet.tolist()), caption)
            names = [name for name in names if name in (self.thresholds or {})]
        samples = self.fit.samples if len(self._view.plane) == len(self._view.axes) else None
        for number, name in enumerate(names):
            caption = f"{name}. "
            if number == 0 and "parameter_share" in predictions and len(self._view.plane) > 1:
                caption += (
                    "The parameter share is the part of the variance that is due to not knowing the covariance model."
                )
            yield Captioned(map_plots.maps(predictions, name, samples=samples), caption)

    def _components(self) -> Iterator[Part]:
        components = self._kriged_fit.components(self._targets, draws=self._draws_of_scales, progress=self.progress)
        components = components.sel(structure=self._structures)
        meanings = {
            name: f"What the scale {name} adds to the variable or takes from it, after any transform."
            for name in self._structures
        }
        unbounded = [str(each.name) for each in self.problem.family.spatial if not kernel_of(each).is_bounded]
        for name in unbounded:
            components = _centred(components, name)
            meanings[name] = _UNBOUNDED.format(name)
        self._layers += report_layers.of_components(components, meanings)

        yield Heading("Each scale on its own")
        yield (
            "A component is the part of a variable that one scale accounts for. Red raises the variable and blue "
            "lowers it. Beside each is its standard deviation (sd): a feature smaller than twice that may not be real."
        )
        yield from map(_UNBOUNDED.format, unbounded)
        yield from self._fewer_draws(self._draws_of_scales)
        names = components["variate"].to_numpy().tolist()
        if self._has_many:
            with_limits = [name for name in names if name in (self.thresholds or {})]
            names = (with_limits or names)[:_ROWS_IN_A_PLATE]
            yield "The interactive map has the components of every variable."
        for batch in batched(names, _ROWS_IN_A_PLATE):
            figure = map_plots.components(self._view.first_slice(components), batch, self._structures)
            yield Plate(figure, f"The components of {joined(batch)}. {self._slice_text()}")

    def _factors(self) -> Iterator[Part]:
        if len(self.problem.observations.variables) == 1:
            return
        maps = self._kriged_fit.factors(self._targets, draws=self._draws_of_scales, progress=self.progress)
        if "member" not in maps.dims:
            maps = report_factors.matched_to(self._analysis, maps)
        maps = maps.sel(structure=self._structures)
        leading = _FACTORS_OF_MANY if self._has_many else _FACTORS_OF_FEW
        meanings = report_factors.meanings(self._analysis, maps, leading)
        self._layers += report_layers.of_factors(maps, meanings)

        yield Heading("Patterns that the variables share")
        yield (
            "A factor is a pattern that several variables may have in common at one scale. It is a summary of their "
            "correlations, and need not have one cause."
        )
        shown = self._view.first_slice(maps)
        for structure in self._structures:
            if self._has_many:
                figure = map_plots.factors_in_columns(shown, structure, leading)
            else:
                figure = map_plots.factors(shown, structure, leading=leading)
            texts = [text for (owner, _), text in meanings.items() if owner == structure]
            yield Plate(figure, f"The leading factors of {structure}. {' '.join(texts)} {self._slice_text()}")

    def _slice_text(self) -> str:
        return f"At {self._view.label()}." if self._view.label() else ""


def _centred(components: xr.Dataset, structure: str) -> xr.Dataset:
    """Take from one structure's components their averages over the targets."""
    mean = components["mean"]
    average = mean.mean([dim for dim in mean.dims if dim not in ("variate", "structure")])
    return components.assign(mean=mean - average.where(average["structure"] == structure, 0))
