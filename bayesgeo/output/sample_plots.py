"""A figure of the data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bayesgeo.data import columns
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import masses
from bayesgeo.errors import InputError, check_choice
from bayesgeo.output.style import BLUE, COLOURS, ORANGE, panels, text, with_units


def samples(samples: Samples, variables: str | Sequence[str] | None = None) -> Figure:
    """Draw each variable's values where they were measured, from above in 3-D. Censored ones are crosses."""
    if not isinstance(samples, Samples):
        raise InputError(f"This plot takes Samples, not {type(samples).__name__}.")
    names, on_a_line = (
        samples.variables if variables is None else columns.names("variables", variables),
        len(samples.coords) == 1,
    )
    places, across = table_of(samples).positions(), min(len(names), 2 if on_a_line or len(names) == 4 else 3)
    figure, axes = panels(
        -(-len(names) // across),
        across,
        5.0 if on_a_line else 3.6,
        2.3 if on_a_line else 3.1,
        sharex=True,
        sharey=not on_a_line,
    )
    labels = [with_units(name, samples.units.get(name)) for name in samples.coords]
    for name, each in zip(names, axes.flat, strict=False):
        check_choice("variable", name, samples.variables)
        index, classes = samples.variables.index(name), samples.classes.get(name)
        shown = np.isfinite(table_of(samples).values[:, index]) & (
            masses(table_of(samples).shapes)[table_of(samples).shape] > 0
        )
        values, exact = table_of(samples).values[shown, index], table_of(samples).side[shown, index] == 0
        each.set_title(with_units(name, samples.units.get(name)), size=10)
        each.set_xlabel(labels[0])
        if on_a_line:
            x, y = table_of(samples).frame[samples.coords[0]].to_numpy()[table_of(samples).rows[shown, index]], values
            each.plot(x[exact], y[exact], ".", color=BLUE)
        else:
            x, y = places[shown, :2].T
            skewed = not classes and len(values) and values.min() > 0 and values.max() > 15 * values.min()
            norm = Normalize(-0.5, len(classes) - 0.5) if classes else LogNorm() if skewed else None
            colours = ListedColormap([COLOURS[i % len(COLOURS)] for i in range(len(classes))]) if classes else None
            dots = each.scatter(
                x[exact],
                y[exact],
                np.clip(4000 / max(len(x), 1), 1, 30),
                values[exact],
                cmap=colours,
                norm=norm,
                linewidths=0,
            )
            bar = figure.colorbar(dots, ax=each, pad=0.03, aspect=22)
            if classes:
                bar.set_ticks(range(len(classes)), labels=list(map(text, classes)))
            elif skewed:
                bar.ax.yaxis.set(
                    major_locator=LogLocator(subs=(1, 3)),
                    major_formatter=FuncFormatter(lambda x, _: f"{x:g}"),
                    minor_formatter=NullFormatter(),
                )
            bar.ax.tick_params(labelsize=9)
            each.set_aspect("equal")
            each.ticklabel_format(style="plain", useOffset=False)
            each.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        each.plot(x[~exact], y[~exact], "x", color=ORANGE, markersize=4)
    for each in axes.flat[len(names) :]:
        each.set_axis_off()
    for each in axes[:, 0] if not on_a_line else ():
        each.set_ylabel(labels[1])
    return figure
