"""Progress bars, shown on a terminal or in a notebook and silent in a log."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn


@dataclass(frozen=True)
class Bar:
    """One line of progress."""

    display: Progress
    task: TaskID

    def advance(self, steps: float = 1) -> None:
        self.display.advance(self.task, steps)

    def show(self, completed: float, note: str) -> None:
        self.display.update(self.task, completed=completed, note=note)


@contextmanager
def progress_bar(label: str, total: float | None, shown: bool) -> Iterator[Bar]:
    """Show a bar on standard error. With no total, it only shows that work is going on."""
    console = Console(stderr=True)
    # In a notebook without ipywidgets, Rich would warn at every refresh.
    visible = shown and (console.is_terminal or (console.is_jupyter and find_spec("ipywidgets") is not None))
    display = Progress(
        TextColumn("{task.description:<14}", markup=False),
        BarColumn(bar_width=24),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        refresh_per_second=2,
        disable=not visible,
    )
    task = display.add_task(label, total=total, note="")
    # Older versions of Rich end even a disabled display with an empty line.
    with display if visible else nullcontext():
        yield Bar(display, task)
        display.update(task, total=1, completed=1)
