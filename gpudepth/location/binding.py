"""A depth's name together with the options that a caller has chosen for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpudepth.display import html_table
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed
from gpudepth.location.methods import Options
from gpudepth.pickles import Stored
from gpudepth.typing import BindableOptions

SHARED_DEFAULTS: Options = {"method": "auto", "seed": 0, "aggregate": "mean", "alpha": 0}
"""The options that every depth takes. The last two say how curves' depths are combined over the grid."""


@dataclass(frozen=True)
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
    joined = dict(bound)
    for name, value in given.items():
        if name == "seed":
            value = checked_seed(value)
        if name in defaults or name in SHARED_DEFAULTS:
            if _are_equal(value, defaults.get(name, SHARED_DEFAULTS.get(name))):
                continue
        elif value is None or value is False:
            continue
        else:
            raise InputError(_refusal(name, title, defaults))
        if name in joined and not _are_equal(value, joined[name]):
            raise InputError(f"{name} is given twice, once with the depth and once beside it; leave out one of the two")
        joined[name] = value
    return joined


def _refusal(name: str, title: str, defaults: Options) -> str:
    if name in BindableOptions.__annotations__:
        return f"{name} has no use with {title}"
    return f"{title} has no option {name!r}; it takes {', '.join([*defaults, 'method', 'seed'])}"


def _are_equal(first: object, second: object) -> bool:
    """Returns whether two options are the same. Arrays and functions are so only if they are one object."""
    return first is second or (
        isinstance(first, str | int | float) and isinstance(second, str | int | float) and first == second
    )
