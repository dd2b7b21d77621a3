"""A long job's progress, as a share of the whole, and its interruption by Ctrl-C."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn, TypeAlias, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

Result = TypeVar("Result")

Report: TypeAlias = Callable[[float], None]
"""Called, from any thread, with the share of the job that has just been done."""


def silent(share: float) -> None:
    """Reports to nobody."""


def part_of(report: Report, size: float) -> Report:
    """Returns the report for a step that makes up `size` of the job."""
    return lambda share: report(share * size)


def shown_bar(total: float, title: str, *, unit: str = "it", bar_format: str | None = None) -> "tqdm[NoReturn]":
    """Returns a bar that appears only once it is whole, as tqdm prints a traceback if Ctrl-C comes while it is made."""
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


def interruptible(work: Callable[[], Result], *, is_long: bool = True) -> Result:
    """Runs `work` in a thread of its own, as Python handles a signal only in the main thread, between two calls.

    The library must release the interpreter's lock, as Qhull and HiGHS do. It cannot be stopped, so after Ctrl-C it
    runs to its end unseen, or until the process exits.
    """
    if not is_long:
        return work()
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], timeout=0.1)
    return outcome.result()
