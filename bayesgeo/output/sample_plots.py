"""A figure of the data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bayesgeo.analysis.seriation import are_many
from bayesgeo.data import columns, times
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import masses
from bayesgeo.errors import InputError, check_choice
from bayesgeo.output import atlas
from bayesgeo.output.style import (
    BLUE,
    ORANGE,
    class_colours,
    even_columns,
    panels,
    plain_coordinates,
    text,
    with_units,
    wrapped_panels,
)

_SKEWED_RATIO = 15
"""Positive values take a logarithmic colour scale if the largest is over so many times the smallest.

Their mean must also lie well above their median.
"""


def samples(samples: Samples, variables: str | Sequence[str] | None = None) -> Figure:
    """Draw each variable's values where they were measured, from above in 3-D. Censored ones are crosses.

    Samples with a time get a map of each site's mean, beside all the values through time.

    Parameters
    ----------
    samples
        The samples to draw.
    variables
        Those to draw. By default, all. More than 8 make a sheet of small maps.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each variable, in its own units.
    """
    if not isinstance(samples, Samples):
        raise InputError(f"This plot takes Samples, not {type(samples).__name__}.")
    names = samples.variables if variables is None else columns.names("variables", variables)
    for name in names:
        check_choice("variable", name, samples.variables)

    table = table_of(samples)
    labels = [with_units(coord, samples.units.get(coord)) for coord in samples.coords]
    if table.time:
        return _network(table, names, labels)
    if len(samples.coords) > 1 and are_many(len(names)):
        return _small_maps(samples, names)
    if len(samples.coords) == 1:
        across, width, height = (3, 3.8, 1.6) if are_many(len(names)) else (2, 5.0, 2.3)
        figure, grid = wrapped_panels(len(names), across, width, height, sharex=True)
        for name, axes in zip(names, grid.flat, strict=False):
            _draw_along_line(axes, table, samples.variables.index(name))
    else:
        across = 2 if len(names) == 4 else 3
        figure, grid = wrapped_panels(len(names), across, 3.6, 3.1, sharex=True, sharey=True)
        positions = table.positions()
        for name, axes in zip(names, grid.flat, strict=False):
            _draw_from_above(axes, table, samples.variables.index(name), positions, samples.classes.get(name))
        for axes in grid[:, 0]:
            axes.set_ylabel(labels[1])

    for name, axes in zip(names, grid.flat, strict=False):
        axes.set_title(with_units(name, samples.units.get(name)), size=10)
        axes.set_xlabel(labels[0])
    return figure


def _network(table: SampleTable, names: Sequence[str], labels: Sequence[str]) -> Figure:
    figure, grid = panels(len(names), 2, 4.6, 2.9, width_ratios=[1, 1.4])
    # Sites along a line are drawn at y = 0.
    positions = np.pad(table.positions()[:, :-1], [(0, 0), (0, 1)])[:, :2]
    for name, (on_map, in_time) in zip(names, grid, strict=True):
        variable = table.variables.index(name)
        shown = rows_with_value(table, variable)
        values = table.values[shown, variable]
        sites, site = np.unique(positions[shown], axis=0, return_inverse=True)
        dots = on_map.scatter(
            *sites.T, np.clip(2500 / len(sites), 2, 50), np.bincount(site, values) / np.bincount(site)
        )
        figure.colorbar(dots, ax=on_map, pad=0.03, aspect=22)
        on_map.set(title=f"{text(name)}: mean at each site", **dict(zip(("xlabel", "ylabel"), labels, strict=False)))
        plain_coordinates(on_map, intervals=3)

        when = times.in_utc(table.frame[table.time])[table.rows[shown, variable]]
        censored = table.side[shown, variable] != 0
        in_time.plot(when[~censored], values[~censored], ".", color=BLUE, markersize=2.5, alpha=0.5, rasterized=True)
        _mark_censored(in_time, when[censored], values[censored])
        in_time.set(title=with_units(name, table.units.get(name)), xlabel=text(table.time))
        if table.is_dated:
            in_time.xaxis.set_major_formatter(ConciseDateFormatter(in_time.xaxis.get_major_locator()))
    return figure


def _small_maps(samples: Samples, names: Sequence[str]) -> Figure:
    table = table_of(samples)
    positions = table.positions()
    x, y = positions[:, :2].T
    labels = [atlas.plain_label(coord, samples.units.get(coord)) for coord in samples.coords[:2]]
    titles = [atlas.plain_label(name, samples.units.get(name)) for name in names]
    aspect = (np.ptp(y) or 1) / (np.ptp(x) or 1)
    figure, placed = atlas.sheet(titles, even_columns(len(names), 6), aspect, atlas.extent_note(labels, [x, y]))

    for name, axes in zip(names, placed, strict=True):
        classes = samples.classes.get(name)
        dots = _draw_dots(axes, table, samples.variables.index(name), positions, classes, is_small=True)
        axes.update_datalim(positions[:, :2])
        axes.set_aspect("equal", adjustable="datalim")
        bar = atlas.add_bar(axes, dots)
        if classes:
            bar.set_ticks(range(len(classes)), labels=[text(label) for label in classes])
    return figure


def rows_with_value(table: SampleTable, variable: int) -> np.ndarray:
    """Which samples hold a value of a variable. A slope does not count, since it is on another scale."""
    is_value = masses(table.shapes)[table.shape] > 0
    return np.isfinite(table.values[:, variable]) & is_value


def first_coordinate(table: SampleTable, variable: int, shown: np.ndarray) -> np.ndarray:
    """The first coordinate of some samples of a variable, as the user gave it: dates stay dates."""
    return table.frame[table.coords[0]].to_numpy()[table.rows[shown, variable]]


def _draw_along_line(axes: Axes, table: SampleTable, variable: int) -> None:
    shown = rows_with_value(table, variable)
    x = first_coordinate(table, variable, shown)
    values = table.values[shown, variable]
    censored = table.side[shown, variable] != 0
    axes.plot(x[~censored], values[~censored], ".", color=BLUE)
    _mark_censored(axes, x[censored], values[censored])


def _draw_dots(
    axes: Axes,
    table: SampleTable,
    variable: int,
    positions: np.ndarray,
    classes: Sequence[object] | None,
    *,
    is_small: bool,
) -> ScalarMappable:
    """Draw a variable's values from above. On a small map, a few extreme ones do not use up the colour scale."""
    shown = rows_with_value(table, variable)
    x, y = positions[shown, :2].T
    values = table.values[shown, variable]
    censored = table.side[shown, variable] != 0

    colours = None
    scale = None
    if classes:
        colours = class_colours(len(classes))
        scale = Normalize(-0.5, len(classes) - 0.5)
    elif _is_skewed(values):
        scale = LogNorm()
    if is_small and not classes and not censored.all():
        scale = atlas.colour_scale(*np.quantile(values[~censored], [0.02, 0.98]))
    dot_area = np.clip((5000 if is_small else 4000) / max(len(x), 1), 1, 20 if is_small else 30)
    dots = axes.scatter(x[~censored], y[~censored], dot_area, values[~censored], cmap=colours, norm=scale, linewidths=0)
    _mark_censored(axes, x[censored], y[censored], size=2 if is_small else 4)
    return dots


def _draw_from_above(
    axes: Axes, table: SampleTable, variable: int, positions: np.ndarray, classes: Sequence[object] | None
) -> None:
    dots = _draw_dots(axes, table, variable, positions, classes, is_small=False)
    bar = axes.figure.colorbar(dots, ax=axes, pad=0.03, aspect=22)
    if classes:
        bar.set_ticks(range(len(classes)), labels=[text(label) for label in classes])
    elif isinstance(dots.norm, LogNorm):
        bar.ax.yaxis.set(
            major_locator=LogLocator(subs=(1, 3)),
            major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
            minor_formatter=NullFormatter(),
        )
    bar.ax.tick_params(labelsize=9)

    axes.set_aspect("equal")
    plain_coordinates(axes, intervals=3)


def _is_skewed(values: np.ndarray) -> bool:
    if not len(values) or values.min() <= 0:
        return False
    is_wide = values.max() > _SKEWED_RATIO * values.min()
    return bool(is_wide and values.mean() > 1.1 * np.median(values))


def _mark_censored(axes: Axes, x: np.ndarray, y: np.ndarray, size: float = 4) -> None:
    axes.plot(x, y, "x", color=ORANGE, markersize=size)
