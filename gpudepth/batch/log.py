"""What a job says on standard error: a bar on a terminal, and otherwise a JSON object a line."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from gpudepth.progress import shown_bar

_ALWAYS_SHOWN = ("note", "warning", "error")


class Log:
    def __init__(self, is_quiet: bool, *, as_bar: bool | None = None) -> None:
        self._is_quiet, self.is_for_people = is_quiet, sys.stderr.isatty() if as_bar is None else as_bar
        self._bar: Any = None

    def say(self, event: str, message: str, **facts: Any) -> None:
        """Writes one event. A quiet log writes only notes, warnings and errors."""
        if self._is_quiet and event not in _ALWAYS_SHOWN:
            return
        if self.is_for_people:
            self.close()
            print(message if event not in _ALWAYS_SHOWN else f"gpudepth: {event}: {message}", file=sys.stderr)
        else:
            time = datetime.now(UTC).isoformat(timespec="milliseconds")
            print(json.dumps({"time": time, "event": event, "message": message, **facts}), file=sys.stderr, flush=True)

    @contextmanager
    def capturing(self, *libraries: str) -> Iterator[None]:
        """Turns what these libraries log into events, so that no line of another form is mixed in."""
        loggers, handler = [logging.getLogger(name) for name in libraries], _Forwarder(self)
        before = [(logger.handlers, logger.propagate) for logger in loggers]
        for logger in loggers:
            logger.handlers, logger.propagate = [handler], False
        try:
            yield
        finally:
            for logger, (handlers, propagate) in zip(loggers, before, strict=True):
                logger.handlers, logger.propagate = handlers, propagate

    def tile(self, stage: str, done: int, total: int, was_kept: bool) -> None:
        """Reports that a tile is done. It is a runner's listener."""
        if not self.is_for_people:
            self.say("tile", f"{stage}: {done} of {total}", stage=stage, done=done, total=total, resumed=was_kept)
        elif not self._is_quiet:
            self._bar = self._bar or shown_bar(total, stage, unit="tile")
            self._bar.update()
            if done == total:
                self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


class _Forwarder(logging.Handler):
    """Passes a library's warnings and errors on to the log."""

    def __init__(self, log: Log) -> None:
        super().__init__(logging.WARNING)
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        self._log.say("cluster", record.getMessage())
