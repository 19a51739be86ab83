"""What a person sees. Results go to standard output, and progress to standard error."""

import atexit
import gc
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from beatlake.flows.watcher import Watcher

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LOG_EVERY_S = 10.0


def printable(text: str) -> str:
    """Escape control characters, so that a file's name cannot move the cursor or break a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def note(text: str) -> None:
    """Print one line to standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def settle_libraries() -> None:
    """Tune the collector, and what NumPy and Arrow read as they load. Call it only in a process of our own."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # records run side by side, on a core each
        os.environ.setdefault(name, "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps what DuckDB could use next
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # the system frees them sooner than a last collection would


def stop_on_signals() -> None:
    """Treat SIGTERM as Ctrl-C. After the first of either, ignore both, so that the clean-up can finish."""

    def interrupt(*_: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


@contextmanager
def progress() -> Iterator[Watcher]:
    """Show a bar per cohort on a terminal, and plain lines in a log."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bars:
        yield _Bars(bars)


class _Terminal(Watcher):
    def say(self, text: str) -> None:
        note(text)


class _Bars(_Terminal):
    def __init__(self, bars: "Progress") -> None:
        self._bars = bars
        self._rows: dict[str, TaskID] = {}

    def advance(self, cohort: str, done: int, total: int) -> None:
        if total:
            if cohort not in self._rows:
                self._rows[cohort] = self._bars.add_task(printable(cohort), total=total)
            self._bars.update(self._rows[cohort], completed=done, total=total)


class _Lines(_Terminal):
    """Prints a line at a cohort's start and end, and now and then in between if the count has moved."""

    def __init__(self) -> None:
        self._logged: tuple[str, int, int] | None = None
        self._logged_at = 0.0

    def advance(self, cohort: str, done: int, total: int) -> None:
        due = done in (0, total) or time.monotonic() - self._logged_at > _LOG_EVERY_S
        if total and due and (cohort, done, total) != self._logged:
            note(f"{cohort}: {done}/{total} records" if done else f"{cohort}: {total} to process")
            self._logged, self._logged_at = (cohort, done, total), time.monotonic()
