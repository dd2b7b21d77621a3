"""What a job says on standard error: a bar on a terminal, and otherwise a JSON object a line."""

import json
import sys
from datetime import UTC, datetime
from typing import Any


class Log:
    def __init__(self, is_quiet: bool, *, as_bar: bool | None = None) -> None:
        self._is_quiet, self.is_for_people = is_quiet, sys.stderr.isatty() if as_bar is None else as_bar
        self._bar: Any = None

    def say(self, event: str, message: str, **facts: Any) -> None:
        if self._is_quiet and event not in ("note", "error"):
            return
        if self.is_for_people:
            self.close()
            print(message if event not in ("note", "error") else f"gpudepth: {event}: {message}", file=sys.stderr)
        else:
            time = datetime.now(UTC).isoformat(timespec="milliseconds")
            print(json.dumps({"time": time, "event": event, "message": message, **facts}), file=sys.stderr, flush=True)

    def tile(self, stage: str, done: int, total: int, was_kept: bool) -> None:
        if not self.is_for_people:
            self.say("tile", f"{stage}: {done} of {total}", stage=stage, done=done, total=total, resumed=was_kept)
        elif not self._is_quiet:
            from tqdm import tqdm

            self._bar = self._bar or tqdm(total=total, desc=stage, unit="tile")
            self._bar.update()
            if done == total:
                self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
