"""The arguments of each command."""

import argparse
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn


class _Parser(argparse.ArgumentParser):
    """A parser that takes any negative number for a value, and reports a mistake in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -1e30 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesgeo: error: {message}. See {self.prog} --help.\n")


def _pair(text: str) -> tuple[str, str]:
    """Split NAME=VALUE at the last equals sign, since a name may hold one too."""
    name, equals, value = text.rpartition("=")
    if not (equals and name):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def _named_number(text: str) -> tuple[str, float]:
    name, value = _pair(text)
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def _add_spelling(group: Any) -> None:
    """The options that say how a table writes its numbers and dates."""
    add = group.add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is in April")
    add("--hidden", choices=["warn", "read", "skip"], default="warn", help="what to do with a workbook's hidden rows")


def _add_codes(add: Any) -> None:
    """The options that say what a table writes for no value."""
    add("--missing", nargs="+", default=[], metavar="CODE", help="codes for not measured, such as -999")
    add(
        "--limits", nargs="+", type=_named_number, default=[], metavar="NAME=LIMIT", help="what n.d. or <LOD stands for"
    )


def _add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="CSV or other text, GSLIB, Excel, Parquet, GeoPackage or shapefile")
    add = parser.add_argument_group("what to read").add_argument
    add("--variables", nargs="+", required=True, metavar="NAME", help="the measured columns")
    add(
        "--coords",
        nargs="+",
        default=["x", "y"],
        metavar="NAME",
        help="one to three columns, x or longitude first (default: x y)",
    )
    add("--time", metavar="NAME", help="the column of dates or times, for a survey that was repeated")
    add("--wide", action="store_true", help="with --time: the table has a column for each date")
    add("--crs", help="their coordinate system, such as EPSG:28992")
    add("--projection", metavar="CRS", help="the system in which to take distances, or globe")
    add("--long", nargs=2, metavar=("NAMES", "VALUES"), help="the two columns of a table with one result in each row")
    add("--sample-id", metavar="NAME", help="a column that says which rows are one sample")
    add("--units", nargs="+", type=_pair, default=[], metavar="NAME=UNIT", help="units, for labels")
    add("--errors", nargs="+", type=_pair, default=[], metavar="NAME=SD", help="known errors: a number or a column")
    add(
        "--classes",
        nargs="+",
        type=_pair,
        default=[],
        metavar="NAME=A,B,C",
        help="the categories of a variable, in order",
    )

    group = parser.add_argument_group("if the file is ambiguous")
    _add_spelling(group)
    add = group.add_argument
    _add_codes(add)
    add("--sheet", "--layer", metavar="NAME", help="the part of a workbook or GeoPackage")
    add("--encoding", help="of a text file, such as cp1251")
    add("--separator", metavar="CHARACTER", help="between the cells of a text file")


def _add_model(parser: argparse.ArgumentParser) -> Any:
    """Add the options that choose a model, and return their group."""
    group = parser.add_argument_group("model")
    add = group.add_argument
    add(
        "--model",
        default="default",
        metavar="FILE",
        help="a TOML file, a supplied model such as log, or auto to choose",
    )
    add("--transform", metavar="NAME", help="auto, log, box-cox, normal-score or log-ratio, in place of the model's")
    add("--drift", nargs="+", metavar="NAME", help="columns on which the means depend, in place of the model's")
    add("--spread", nargs="+", metavar="NAME", help="columns on which the standard deviations depend, or smooth")
    add("--robust", action="store_true", help="discount single values that do not fit")
    return group


def _add_targets(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", type=Path, help="a file from bayesgeo fit")
    group = parser.add_argument_group("where", "By default, a few thousand nodes near the samples.")
    add_alternative = group.add_mutually_exclusive_group().add_argument
    add_alternative(
        "--spacing", type=float, nargs="+", metavar="STEP", help="a grid with this spacing, in the units of its system"
    )
    add_alternative("--raster", type=Path, metavar="FILE", help="the cells of a raster, whose bands are covariates")
    add_alternative("--targets", type=Path, metavar="FILE", help="a table of points or nodes, with any covariates")
    add = group.add_argument
    add("--bounds", type=float, nargs="+", metavar="EDGE", help="with --spacing: XMIN YMIN XMAX YMAX")
    add("--crs", help="the system of the grid or the table, if not that of the samples")
    add("--coords", nargs="+", metavar="NAME", help="with --targets: its columns, if not named as the samples' are")
    _add_spelling(group)
    add("--layer", metavar="NAME", help="the layer or sheet of --targets or --mask")
    add("--bands", nargs="+", metavar="NAME", help="with --raster: a name for each band")
    add("--mask", type=Path, metavar="FILE", help="keep the nodes inside the polygons of a GIS file")
    add(
        "--times", nargs="+", metavar="TIME", help="for samples with a time: when to map, in their zone (default: last)"
    )
    add("--within", type=float, metavar="DISTANCE", help="keep the nodes this near to a sample")
    parser.add_argument(
        "--thresholds",
        nargs="+",
        type=_named_number,
        default=[],
        metavar="NAME=LIMIT",
        help="map the chance of exceeding these",
    )


def _add_output(parser: argparse.ArgumentParser, what: str, *, required: bool = True) -> None:
    parser.add_argument("--out", "-o", type=Path, required=required, metavar="FILE", help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


def _new_command(commands: Any, name: str, *, summary: str, usage: str, example: str) -> argparse.ArgumentParser:
    """Add a command, whose help starts with its summary and an example."""
    sentence = f"{summary[0].upper()}{summary[1:]}."
    return commands.add_parser(
        name,
        help=summary,
        usage=f"bayesgeo {name} {usage}",
        description=f"{sentence}\n\nexample:\n  bayesgeo {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def _add_drillholes_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "drillholes",
        summary="desurvey and composite drillholes, into a table that fit reads with --coords x y z",
        usage="COLLAR [SURVEY] ASSAY [options]",
        example="collar.csv survey.csv assay.csv --variables Cu Ni --composite 10 -o composites.csv",
    )
    parser.add_argument("collar", type=Path, help="each hole's name and position")
    parser.add_argument("survey", type=Path, nargs="?", help="depths, azimuths and dips; if left out, see the collars")
    parser.add_argument("assay", type=Path, help="from, to, and the assays")
    _add_output(parser, "a table (.csv)")
    add = parser.add_argument_group("what to read").add_argument
    add("--variables", nargs="+", required=True, metavar="NAME", help="the assayed columns")
    add("--composite", type=float, metavar="LENGTH", help="down the hole (default: each assay is one sample)")

    add = parser.add_argument_group("if the files are ambiguous").add_argument
    conventions = ["auto", "positive-down", "negative-down", "from-vertical"]
    add("--dips", choices=conventions, default="auto", help="how dips are written (default: all holes go down)")
    add("--names", nargs="+", type=_pair, default=[], metavar="ROLE=NAME", help="unusual columns, such as hole=DH")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    _add_codes(add)
    add("--encoding", help="of text files, such as cp1251")
    add("--separator", metavar="CHARACTER", help="between the cells of text files")


def _add_variogram_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "variogram",
        summary="compute the experimental variograms",
        usage="DATA [options]",
        example="soil.csv --variables Cd Zn --transform log -o v.png",
    )
    _add_output(parser, "a figure (.png, .pdf, .svg) or a table (.csv); by default, print the table", required=False)
    _add_data(parser)
    _add_model(parser)
    add = parser.add_argument_group("lags").add_argument
    add(
        "--edges", type=float, nargs="+", metavar="LAG", help="the edges of the classes, or just how many (default: 15)"
    )
    add("--azimuth", type=float, nargs="+", metavar="DEGREES", help="directions, clockwise from north")
    add("--tolerance", type=float, metavar="DEGREES", help="on either side of a direction (default: 22.5)")
    add("--time-lags", type=float, nargs="+", metavar="LAG", help="with --time: lags in it (default: 0 to 3 steps)")


def _add_fit_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "fit",
        summary="fit a model to a file of samples",
        usage="DATA [options]",
        example="soil.csv --variables Cd Zn --crs EPSG:28992 --model log -o fit.nc",
    )
    _add_output(parser, "where to save the fit; Ctrl-C saves the draws so far")
    _add_data(parser)
    add = _add_model(parser).add_argument
    add("--method", default="nuts", help="nuts (the default); laplace for large surveys; map; wls for least squares")
    add("--solver", default="auto", help="auto (the default), exact or vecchia")
    add("--neighbours", type=int, metavar="N", help="of the Vecchia solver")
    add("--seed", type=int, help="makes the fit repeatable")
    add("--draws", type=int, metavar="N", help="in each chain (default: until converged)")
    add("--max-draws", type=int, default=4000, metavar="N", help="the most in each chain (default: %(default)s)")
    add("--tune", type=int, default=200, metavar="N", help="warm-up draws (default: %(default)s)")
    add("--target-accept", type=float, metavar="RATE", help="raise it to 0.99 against divergences")


def _add_map_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "map",
        summary="predict from a fit, and write a GIS file",
        usage="FIT [options]",
        example="fit.nc --spacing 20 --thresholds Cd=0.8 -o maps.tif",
    )
    _add_output(
        parser,
        "GeoTIFF (.tif), netCDF (.nc), GeoPackage (.gpkg), CSV (.csv), VTK (.vtu), a block table (.blocks.csv) or a "
        "figure (.png, .pdf, .svg)",
    )
    _add_targets(parser)
    kinds = ["predictions", "components", "factors", "probabilities", "realisations"]
    parser.add_argument(
        "--what", choices=kinds, default=kinds[0], metavar="KIND", help=f"{', '.join(kinds)} (default: the first)"
    )
    parser.add_argument(
        "--block",
        type=float,
        nargs="+",
        metavar="SIZE",
        help="average over blocks of this size; metres, for data in degrees",
    )
    parser.add_argument("--period", type=float, metavar="DAYS", help="average over this long, around each time")
    parser.add_argument(
        "--layers",
        nargs="+",
        metavar=("AXIS", "AT"),
        help="for a figure of a 3-D grid: benches, as in z 100 80, or sections, as in x 250",
    )
    parser.add_argument("--interval", type=float, default=0.9, help="between lower and upper (default: %(default)s)")
    parser.add_argument("--draws", type=int, metavar="N", help="how many realisations (default: 100)")
    parser.add_argument("--seed", type=int, help="makes realisations repeatable")


def _add_compare_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "compare",
        summary="rank fits of the same samples by leave-one-out",
        usage="FIT [options]",
        example="lmc.nc bmc.nc",
    )
    parser.add_argument("fits", type=Path, nargs="+", metavar="FIT", help="two or more files from bayesgeo fit")
    _add_output(parser, "also write the table as CSV", required=False)


def _add_report_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "report",
        summary="write one HTML page about a fit",
        usage="FIT [options]",
        example="fit.nc -o report.html",
    )
    _add_output(parser, "the page")
    _add_targets(parser)
    parser.add_argument("--title", help="its heading")


def _add_demo_command(commands: Any) -> None:
    parser = _new_command(
        commands,
        "demo",
        summary="fit and map the Jura soil survey, in a few minutes",
        usage="[options]",
        example="--out results",
    )
    parser.add_argument(
        "--out",
        "-o",
        type=Path,
        default=Path("bayesgeo-demo"),
        metavar="DIR",
        help="folder for the results (default: %(default)s)",
    )
    parser.add_argument("--seed", type=int, default=1, help="random seed (default: %(default)s)")
    parser.add_argument("--draws", type=int, help="draws in each chain (default: until converged)")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = _Parser(
        prog="bayesgeo", description="Bayesian multivariate geostatistics.", epilog="Each command has its own --help."
    )
    parser.add_argument("--version", action="version", version=f"bayesgeo {version('bayesgeo')}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND", dest="command")
    _add_drillholes_command(commands)
    _add_variogram_command(commands)
    _add_fit_command(commands)
    _add_map_command(commands)
    _add_compare_command(commands)
    _add_report_command(commands)
    _add_demo_command(commands)
    return parser
