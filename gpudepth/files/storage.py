"""The options with which object stores are reached: those of the output, and those of everything else."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

_PUBLIC_OPTIONS = ("region_name", "profile", "endpoint_url")
_SHORTEST_SECRET = 4


@dataclass(frozen=True)
class Storage:
    """The options are fsspec's. They may hold secrets, so they are never shown or stored."""

    output: str = ""
    input_options: Mapping[str, Any] = field(default_factory=dict, repr=False)
    output_options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def options_for(self, url: str) -> Mapping[str, Any]:
        is_output = bool(self.output) and f"{url}/".startswith(f"{self.output.rstrip('/')}/")
        return self.output_options if is_output else self.input_options

    def without_secrets(self, text: str) -> str:
        """Returns a message with stars in place of the options' values, which a library's error may quote."""
        for secret in sorted({*_texts(self.input_options), *_texts(self.output_options)}, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Makes these the options of this thread. A file that has been looked up in the block is not asked of again."""
        storage_before, files_before = current_storage.set(self), known_files.set({})
        try:
            yield
        finally:
            current_storage.reset(storage_before)
            known_files.reset(files_before)


current_storage = ContextVar("current_storage", default=Storage())  # noqa: B039, as it is frozen
known_files = ContextVar[dict[str, dict[str, Any]] | None]("known_files", default=None)
"""What the store has said of each file, by its URL."""


def _texts(options: Mapping[str, Any]) -> Iterator[str]:
    """Yields the values that may be secrets, without the white space that an error would show as an escape."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _texts(value)
        elif (name not in _PUBLIC_OPTIONS or "@" in str(value)) and not isinstance(value, bool):
            yield from (word for word in str(value).split() if len(word) >= _SHORTEST_SECRET)
