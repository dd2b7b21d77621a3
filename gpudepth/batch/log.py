"""What a job says on standard error: a bar on a terminal, and otherwise a JSON object a line."""

import json
import logging
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from gpudepth.batch.stages import stage_label
from gpudepth.files.storage import current_storage
from gpudepth.progress import shown_bar

_ALWAYS_SHOWN = ("note", "warning", "error")
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} tiles{postfix}"


class Log:
    def __init__(self, is_quiet: bool = True, *, is_for_people: bool = True) -> None:
        self._is_quiet = is_quiet
        self._is_for_people = is_for_people
        self._bar: Any = None
        self._clock = _Clock({})

    def say(self, event: str, message: str, **facts: Any) -> None:
        """Writes one event. A quiet log writes only notes, warnings and errors."""
        if self._is_quiet and event not in _ALWAYS_SHOWN:
            return
        message = current_storage.get().without_secrets(message)
        if self._is_for_people:
            self.close()
            print(message if event not in _ALWAYS_SHOWN else f"gpudepth: {event}: {message}", file=sys.stderr)
        else:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            print(json.dumps({"time": now, "event": event, "message": message, **facts}), file=sys.stderr, flush=True)

    @contextmanager
    def capturing(self, *libraries: str) -> Iterator[None]:
        """Turns what these libraries log into events, so that no line of another form is mixed in."""
        loggers = [logging.getLogger(name) for name in libraries]
        before = [(logger.handlers, logger.propagate) for logger in loggers]
        for logger in loggers:
            logger.handlers, logger.propagate = [_Forwarder(self)], False
        try:
            yield
        finally:
            for logger, (handlers, propagate) in zip(loggers, before, strict=True):
                logger.handlers, logger.propagate = handlers, propagate

    def stages(self, tiles: dict[str, int], shard_count: int) -> None:
        """Tells the stages to come, given the tiles of each."""
        listed = ", ".join(f"{name} ({count:,} {'tile' if count == 1 else 'tiles'})" for name, count in tiles.items())
        self.say("stages", f"stages: {listed}", stages=list(tiles), tiles=sum(tiles.values()))
        self._clock = _Clock({name: count / shard_count for name, count in tiles.items()})

    def tile(self, stage: str, done: int, total: int, was_kept: bool) -> None:
        """Reports that a tile is done, how many of its stage are, and whether it was kept from an earlier run."""
        stage = stage_label(stage)
        seconds = self._clock.seconds_left(stage, total - done, was_kept)
        left = "" if seconds is None else f"about {timedelta(seconds=round(seconds))} left"
        if not self._is_for_people:
            facts = {"stage": stage, "done": done, "total": total, "resumed": was_kept, "seconds_left": seconds}
            self.say("tile", f"{stage}: {done} of {total}" + (f"; {left}" if left else ""), **facts)
        elif not self._is_quiet:
            self._bar = self._bar or shown_bar(total, stage, bar_format=_BAR)
            self._bar.set_postfix_str(left, refresh=False)
            self._bar.update(done - self._bar.n)
            if done == total:
                self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


class _Clock:
    """Tells the time that is left of all the stages, from the pace of the tiles so far."""

    def __init__(self, expected: dict[str, float]) -> None:
        self._expected = expected
        self._done = Counter[str]()
        self._made = 0
        self._started = self._first_ended = time.monotonic()

    def seconds_left(self, stage: str, left_in_pass: int, was_kept: bool) -> float | None:
        """Counts a tile, and returns the estimate, or None while this process has made no tile."""
        now = time.monotonic()
        self._done[stage] += 1
        self._made += not was_kept
        if not self._made:
            return None
        if self._made == 1 and not was_kept:
            self._first_ended = now
        # The first tile has waited for the workers and the compiler, so it counts only while it is the only one.
        pace = self._first_ended - self._started if self._made == 1 else (now - self._first_ended) / (self._made - 1)
        names = list(self._expected)
        later = names[names.index(stage) + 1 :] if stage in names else names
        left = max(left_in_pass, self._expected.get(stage, 0) - self._done[stage])
        return round(pace * (left + sum(max(0, self._expected[name] - self._done[name]) for name in later)), 1)


class _Forwarder(logging.Handler):
    """Passes a library's warnings and errors on to the log."""

    def __init__(self, log: Log) -> None:
        super().__init__(logging.WARNING)
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        self._log.say("cluster", record.getMessage())
