"""Running a command. The library is imported only once there is something to run."""

import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bayesgeo.cli.arguments import build_parser
from bayesgeo.errors import InputError, MissingExtraError

_FAILED = 1
_INTERRUPTED = 130
_PIPE_CLOSED = 141
"""Exit statuses. The last two are those that a shell gives for the signals SIGINT and SIGPIPE."""

_KEYWORDS_WITH_FLAGS = (
    *("crs", "projection", "decimal", "missing", "limits", "sheet", "layer", "encoding", "separator"),
    *("hidden", "dips"),
    *("classes", "units", "spacing", "within", "neighbours", "solver", "method", "target_accept"),
)


def _in_flags(message: object) -> str:
    """One line, in which the keywords that the library names are spelt as this command's flags."""

    def flag(keyword: re.Match[str]) -> str:
        return "--" + keyword[1].replace("_", "-")

    text = " ".join(str(message).split())
    text = re.sub(r"\bdayfirst=True", "--dayfirst", text)
    text = re.sub(r"\bdayfirst=False", "--no-dayfirst", text)
    text = re.sub(r"\b(limits|units)=\{['\"](.*?)['\"]: \"?(.*?)\"?\}", r"--\1 \2=\3", text)
    text = re.sub(r"\bmissing=\[(.*?)\]", r"--missing \1", text)
    keyword = rf"\b({'|'.join(_KEYWORDS_WITH_FLAGS)})="
    with_no_value = keyword + r"(?=[.,;)]?(?: |$))"
    text = re.sub(with_no_value, flag, text)
    text = re.sub(keyword, lambda found: f"{flag(found)} ", text)
    return text.replace("allow it to be overwritten", "add --overwrite")


def _tell(text: str) -> None:
    print(f"bayesgeo: {text}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _tell(f"warning: {_in_flags(message)}")


@contextmanager
def _escaping_output() -> Iterator[None]:
    """A context in which a character that standard output cannot encode is written as an escape.

    Redirected output on Windows is in a code page, which cannot spell most names in Greek, for one.
    Python treats standard error in this way already.
    """
    output = sys.stdout
    if not isinstance(output, io.TextIOWrapper):
        yield
        return
    usual = output.errors
    output.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        # This also flushes, so a closed pipe or a full disk shows here at the latest.
        output.reconfigure(errors=usual)


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would report a closed pipe once more."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _run(argv: Sequence[str] | None) -> None:
    arguments = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        from bayesgeo.cli import commands

        commands.run(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        with _escaping_output():
            _run(argv)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`.
        _discard_output()
        return _PIPE_CLOSED
    except (InputError, MissingExtraError, OSError, MemoryError) as error:
        _tell(f"error: {_in_flags(error) or 'There is not enough memory. Ask for less.'}")
        return _FAILED
    except KeyboardInterrupt:
        _tell("interrupted")
        return _INTERRUPTED
    return 0
