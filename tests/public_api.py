"""The public API, as text. After adding to it, rewrite the manual's page:

    ./run python tests/public_api.py

At a release, `snapshot` gives the text of a new file in tests/compatibility. An older one is never written again.
"""

import argparse
import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import bayesgeo as bg
from bayesgeo.cli.arguments import build_parser

PAGE = Path(__file__).parents[1] / "docs/api.md"
RESULTS = ("Fit", "Coregionalization", "Answer", "Diagnostics", "ModelCheck")
STRUCTURES = "Nugget Spherical Exponential Gaussian Cubic Matern Power SiteEffect Gneiting Seasonal"
SECTIONS = {
    "Data": "read_samples read_drillholes Samples Block Segment Window Derivative datasets",
    "Models": "LMC BMC LCCM choose_model read_model fit_all LeastSquares",
    "Structures": STRUCTURES,
    "Options of a model": "Mean BoxCox NormalScores Indicators Residual Noisy Discretised Sum priors",
    "Fits": "Fit Diagnostics ModelCheck load",
    "Targets and maps": "Grid Regions Moving Ellipsoid Collocated realisations write_maps",
    "Structural analysis": "variogram structural Coregionalization Answer",
    "Figures": "plot",
    "Errors": "InputError ReliabilityWarning",
}
INTRODUCTION = """# API

These names, and the commands' flags, keep working in every later release. So do the attributes that a class's
`help` lists, such as `fit.idata`, and it also describes each argument and result. All else is private. `Fit`,
`Coregionalization`, `Answer`, `Diagnostics` and `ModelCheck` are results: read them, but do not construct them.

`BMC` and `LCCM` have the methods of `LMC`. Every structure takes those keywords of `Spherical` that have a meaning for
it, and its `r` is the distance over the range.
"""


def _signature(thing):
    parameters = inspect.signature(thing).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def entries(name, thing):
    """Each call or attribute under a name, with its object if that has a docstring."""
    if inspect.ismodule(thing):
        for inner in sorted(thing.__all__):
            yield from entries(f"{name}.{inner}", getattr(thing, inner))
        return
    constructed = name not in (*RESULTS, "InputError", "ReliabilityWarning")
    yield name + (_signature(thing) if constructed else ""), thing
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        data = {field.name for field in fields(thing)} if is_dataclass(thing) else set()
        for inner in sorted(x for x in data | set(dir(thing)) if not x.startswith("_")):
            member = None if inner in data else getattr(thing, inner)
            if member is not None or not constructed or inner not in inspect.signature(thing).parameters:
                yield f"{name}.{inner}" + (_signature(member) if callable(member) else ""), member


def flags():
    """Each argument of each command: its line of the snapshot, and whether it must be given."""
    (commands,) = (x for x in build_parser()._actions if isinstance(x, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions[1:]:
            flag = " ".join(action.option_strings) or action.dest
            yield f"bayesgeo {command} {flag} nargs={action.nargs} default={action.default}", action.required


def snapshot():
    lines = [line for name in sorted(bg.__all__) for line, _ in entries(name, getattr(bg, name))]
    return "\n".join([*lines, *(line for line, _ in flags()), ""])


def page():
    parts = [INTRODUCTION]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}\n")
        for name in names.split():
            for line, thing in entries(name, getattr(bg, name)):
                if thing is not None and not line.startswith(("BMC.", "LCCM.")):
                    if name in STRUCTURES.split() and name != "Spherical":
                        line = f"{name}(...{line.partition('in_time=None')[2]}"
                    summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
                    parts.append(f"- `{line}`<br>{summary}")
        parts[-1] += "\n"
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
