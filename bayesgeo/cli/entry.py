"""Running a command. The library is imported only once there is something to run."""

import re
import sys
import warnings
from collections.abc import Sequence

from bayesgeo.cli.arguments import build_parser
from bayesgeo.errors import InputError, MissingExtraError

_OPTIONS = (
    "crs projection decimal missing limits sheet layer encoding separator classes units spacing within neighbours"
)


def _in_flags(message: object) -> str:
    """One line, in which the options that the library names are spelt as this command's."""
    text = re.sub(
        r"\bdayfirst=(True|False)", lambda m: "--dayfirst" if m[1] == "True" else "--no-dayfirst", str(message)
    )
    text = re.sub(r"\b(limits|units)=\{['\"](.*?)['\"]: \"?(.*?)\"?\}", r"--\1 \2=\3", text)
    text = re.sub(r"\bmissing=\[(.*?)\]", r"--missing \1", text)
    text = re.sub(
        rf"\b({_OPTIONS.replace(' ', '|')}|solver|method|target_accept)=",
        lambda m: f"--{m[1].replace('_', '-')} ",
        text,
    )
    return " ".join(text.replace(" . ", ". ").replace("allow it to be overwritten", "add --overwrite").split()).replace(
        " .", "."
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"bayesgeo: warning: {_in_flags(message)}", file=sys.stderr
        )
        try:
            from bayesgeo.cli import commands

            commands.run(arguments)
        except (InputError, MissingExtraError, OSError, MemoryError) as error:
            print(
                f"bayesgeo: error: {_in_flags(error) or 'There is not enough memory. Ask for less.'}", file=sys.stderr
            )
            return 1
        except KeyboardInterrupt:
            print("bayesgeo: interrupted", file=sys.stderr)
            return 130
    return 0
