"""Show on standard error that long work is moving. Short work shows nothing."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

_BAR_DELAY_S, _BAR_REFRESH_S = 0.5, 0.1
_FIRST_LINE_S, _LONGEST_SILENCE_S = 2.0, 30.0


@dataclass
class _Work:
    description: str
    done: float = 0.0
    total: float | None = None
    started_s: float = field(default_factory=time.monotonic)
    finished: threading.Event = field(default_factory=threading.Event)

    def report(self, done: float, total: float | None) -> None:
        self.done, self.total = done, total

    @property
    def elapsed(self) -> str:
        return f"{time.monotonic() - self.started_s:.0f} s"


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield a callback `(done, total)`; a total of None means that it is not known.

    The callback only stores its arguments, so it is cheap and any thread may call it. Drawing
    happens in a thread of its own, and goes on while the caller is inside a solver.
    """
    work = _Work(description)
    draw = _draw_bar if sys.stderr.isatty() else _print_lines
    drawer = threading.Thread(target=draw, args=(work,), daemon=True)
    drawer.start()
    try:
        yield work.report
    finally:
        work.finished.set()
        drawer.join()


def _draw_bar(work: _Work) -> None:
    if work.finished.wait(_BAR_DELAY_S):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[elapsed]}"),
        console=Console(file=sys.stderr, soft_wrap=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(work.description, total=None, elapsed=work.elapsed)
        while not work.finished.wait(_BAR_REFRESH_S):
            bar.update(
                task, completed=work.done, total=work.total, elapsed=work.elapsed, refresh=True
            )


def _print_lines(work: _Work) -> None:
    silence_s = _FIRST_LINE_S
    while not work.finished.wait(silence_s):
        done, total = work.done, work.total
        share = f"{100 * done / total:.0f} %, " if total else ""
        print(f"{work.description}: {share}{work.elapsed}", file=sys.stderr, flush=True)
        silence_s = min(2 * silence_s, _LONGEST_SILENCE_S)
