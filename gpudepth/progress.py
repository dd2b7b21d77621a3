"""Progress of a long job, as a share of the whole."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[float], None]
"""Called, from any thread, with the share of the job that has just been done."""


def silent(share: float) -> None:
    """Reports to nobody."""


def part_of(report: Report, size: float) -> Report:
    """The report for a step that makes up `size` of the job."""
    return lambda share: report(share * size)


@contextmanager
def progress_bar(shown: bool, title: str) -> Iterator[Report]:
    if not shown:
        yield silent
        return
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=1.0, desc=title, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def report(share: float) -> None:
            with lock:
                bar.update(max(0.0, min(share, 1.0 - bar.n - 1e-9)))

        yield report
        bar.n = 1.0
