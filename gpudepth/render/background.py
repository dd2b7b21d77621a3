"""Work that must not hold up a frame."""

import threading
from collections.abc import Callable


class Latest:
    """Runs jobs on a thread of its own, one at a time. A job that is still waiting gives way to a newer one."""

    def __init__(self, on_done: Callable[[Exception | None], None]) -> None:
        self._on_done = on_done
        self._lock = threading.Lock()
        self._waiting: Callable[[], None] | None = None
        self.is_busy = False

    def submit(self, job: Callable[[], None]) -> None:
        with self._lock:
            self._waiting = job
            if not self.is_busy:
                self.is_busy = True
                threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        is_busy = True
        while is_busy:
            with self._lock:
                job, self._waiting = self._waiting, None
            failure = None
            try:
                assert job is not None
                job()
            except Exception as error:  # the window shows it
                failure = error
            with self._lock:
                self.is_busy = is_busy = self._waiting is not None
            self._on_done(failure)
