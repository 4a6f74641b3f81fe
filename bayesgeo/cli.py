"""The `bayesgeo` command. It imports the library only once it has something to run."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from bayesgeo.errors import InputError


def _demo(arguments: argparse.Namespace) -> None:
    import matplotlib

    matplotlib.use("agg")
    from bayesgeo import demo

    demo.run(arguments.out.expanduser(), arguments.seed, arguments.draws)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bayesgeo", description="Bayesian multivariate geostatistics.")
    parser.add_argument("--version", action="version", version=f"bayesgeo {version('bayesgeo')}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    demo = commands.add_parser(
        "demo",
        help="fit and map the Jura soil survey",
        description="Fit the default model to Cd, Ni and Zn in the Swiss Jura, print the diagnostics and "
        "the error at 100 validation sites, and write the maps and the fit. It takes a few minutes.",
    )
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("bayesgeo-demo"),
        metavar="DIR",
        help="folder for the results (default: %(default)s)",
    )
    demo.add_argument("--seed", type=int, default=1, help="random seed (default: %(default)s)")
    demo.add_argument("--draws", type=int, help="draws in each chain (default: until converged)")
    demo.set_defaults(run=_demo)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"bayesgeo: warning: {message}", file=sys.stderr)
        try:
            arguments.run(arguments)
        except (InputError, OSError) as error:
            print(f"bayesgeo: error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("bayesgeo: interrupted", file=sys.stderr)
            return 130
    return 0
