"""Lets Ctrl-C through while a compiled library works."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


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
