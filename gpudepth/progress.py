"""Progress of a long job, as a share of the whole."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn, TypeAlias

if TYPE_CHECKING:
    from tqdm import tqdm

Report: TypeAlias = Callable[[float], None]
"""Called, from any thread, with the share of the job that has just been done."""


def silent(share: float) -> None:
    """Reports to nobody."""


def part_of(report: Report, size: float) -> Report:
    """The report for a step that makes up `size` of the job."""
    return lambda share: report(share * size)


def shown_bar(total: float, title: str, *, unit: str = "it", bar_format: str | None = None) -> "tqdm[NoReturn]":
    """It appears only once it is whole, as tqdm prints a traceback if Ctrl-C comes while a bar is being made."""
    from tqdm import tqdm

    bar = tqdm(total=total, desc=title, unit=unit, bar_format=bar_format, delay=1)
    bar.delay = 0
    bar.refresh()
    return bar


@contextmanager
def progress_bar(shown: bool, title: str) -> Iterator[Report]:
    if not shown:
        yield silent
        return
    lock = threading.Lock()
    with shown_bar(1.0, title, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def report(share: float) -> None:
            with lock:
                bar.update(max(0.0, min(share, 1.0 - bar.n - 1e-9)))

        yield report
        bar.n = 1.0
