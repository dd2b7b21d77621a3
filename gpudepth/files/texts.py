"""A column of text that is held as codes, as the ids and times of a long table repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self, overload

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Texts(Sequence[str]):
    words: list[str]
    """In the order in which they first appear. One may stand here more than once."""
    codes: NDArray[np.int32]
    """For each row, the place of its text in `words`."""

    @classmethod
    def of(cls, texts: Sequence[str]) -> Self:
        """With each word once."""
        words = texts.words if isinstance(texts, Texts) else texts
        places = {word: place for place, word in enumerate(dict.fromkeys(words))}
        codes = np.fromiter(map(places.__getitem__, words), np.int32, len(words))
        return cls(list(places), codes[texts.codes] if isinstance(texts, Texts) else codes)

    @classmethod
    def joined(cls, parts: Sequence["Texts"]) -> Self:
        words, codes = list[str](), []
        for part in parts:
            codes.append(part.codes + len(words))
            words += part.words
        return cls(words, np.concatenate(codes))

    def stripped(self) -> "Texts":
        return Texts(list(map(str.strip, self.words)), self.codes)

    def __len__(self) -> int:
        return len(self.codes)

    @overload
    def __getitem__(self, row: int) -> str: ...
    @overload
    def __getitem__(self, row: slice) -> list[str]: ...
    def __getitem__(self, row: int | slice) -> str | list[str]:
        if isinstance(row, slice):
            return list(map(self.words.__getitem__, self.codes[row].tolist()))
        return self.words[int(self.codes[row])]

    def __iter__(self) -> Iterator[str]:
        return iter(np.array(self.words, object)[self.codes])
