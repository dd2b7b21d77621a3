"""A depth's name together with the options that a caller has chosen for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from gpudepth.display import html_table
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed
from gpudepth.location.methods import Options
from gpudepth.pickles import Stored
from gpudepth.typing import BindableOptions

SHARED_DEFAULTS: Options = {"method": "auto", "seed": 0, "aggregate": "mean", "alpha": 0}
"""The options that every depth takes. The last two say how curves' depths are combined over the grid."""


@dataclass(frozen=True, eq=False)
class BoundDepth(Stored):
    """A depth with its options, as `depth_with` returns it. Every `depth=` takes one.

    Attributes
    ----------
    name
        The depth's name.
    options
        The options that differ from their defaults.
    """

    name: str
    options: Mapping[str, Any]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BoundDepth):
            return NotImplemented
        if self.name != other.name or self.options.keys() != other.options.keys():
            return False
        return all(_are_equal(value, other.options[name]) for name, value in self.options.items())

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self.options)))

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{name}={value!r}" for name, value in self.options.items())]
        return f"depth_with({', '.join(arguments)})"

    def _repr_html_(self) -> str:
        return html_table(self.name, [], [[name, repr(value)] for name, value in self.options.items()])


def joined_options(title: str, defaults: Options, bound: Options, given: Options) -> dict[str, Any]:
    """Returns the options that were bound already, with those of `given` that choose something.

    A function that serves several depths passes on all of its own keywords, so a default chooses nothing. Neither does
    None or False for an option that this depth does not have.
    """
    joined, all_defaults = dict(bound), {**SHARED_DEFAULTS, **defaults}
    for name, value in given.items():
        if name not in all_defaults:
            if value is None or value is False:
                continue
            raise InputError(_refusal(name, title, defaults))
        if name == "seed":
            value = checked_seed(value)
        if _are_equal(value, all_defaults[name]):
            continue
        if name in joined and not _are_equal(value, joined[name]):
            raise InputError(f"{name} is given twice, once with the depth and once beside it; leave out one of the two")
        joined[name] = value
    return joined


def _refusal(name: str, title: str, defaults: Options) -> str:
    """Returns the message for an option that this depth does not take."""
    if name in BindableOptions.__annotations__:
        return f"{name} has no use with {title}"
    return f"{title} has no option {name!r}; it takes {', '.join([*defaults, 'method', 'seed'])}"


def _are_equal(first: object, second: object) -> bool:
    """Returns whether two options are the same. A function, or an array on a GPU, is the same only as itself."""
    if first is second:
        return True
    if isinstance(first, str | Real) and isinstance(second, str | Real):
        return bool(first == second)
    if isinstance(first, np.ndarray | list | tuple) and isinstance(second, np.ndarray | list | tuple):
        return np.array_equal(first, second)
    return False
