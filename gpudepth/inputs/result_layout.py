"""The data set of a result on curves, which Python, the commands and batch jobs all build here."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpudepth
from gpudepth.arrays import Integers, to_host
from gpudepth.errors import from_extra
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import is_pandas_frame, is_pandas_series, is_xarray
from gpudepth.inputs.storable import Coordinate, as_attributes, carried_over, storable_name

# For each variable, what it has a value for, and its long name. Those of a "curve" or a "band" are in the data's units.
_VARIABLES = {
    "depth": ("member", "depth"),
    "outlier": ("member", "whether it is an outlier"),
    "is_outlier": ("member", "whether it is an outlier"),
    "score": ("member", "outlier score"),
    "p_value": ("member", "p-value"),
    "reason": ("member", "why it is an outlier"),
    "kinds": ("member", "why it is an outlier"),
    "magnitude": ("member", "outlyingness of magnitude"),
    "shape": ("member", "outlyingness of shape"),
    "median_member": ("group", "the member that is the median"),
    "median": ("curve", "deepest member"),
    "observed": ("curve", "observed"),
    "central": ("band", "band of the deepest half"),
    "whiskers": ("band", "band of all but the outliers"),
    "fence": ("band", "fence"),
    "lower": ("curve", "lower bound of the envelope"),
    "upper": ("curve", "upper bound of the envelope"),
    "local": ("member and point", "local outlyingness; of one channel, negative below the middle"),
    "pointwise": ("member and point", "pointwise depth"),
    "flat": ("point", "whether the members agree"),
    "outside": ("point and channel", "whether the observed curve leaves the envelope"),
    "slope": ("curve", "slope"),
    "intercept": ("curve", "intercept"),
    "interval": ("band", "confidence interval of the slope"),
    "outer": ("point", "between all the contours but the outliers"),
}
RESULT_NAMES = frozenset(_VARIABLES)


@dataclass(frozen=True)
class ResultLayout:
    """The dimensions and the coordinates of some curves, under the names that the input gave them."""

    members: str
    grid: tuple[str, ...]
    channel: tuple[str, ...] = ()
    """It has one name if the curves have channels, and otherwise none."""
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """The attributes of the curves' values, such as their units."""
    by: tuple[str, ...] = ()
    """The dimensions of the grid along which each place is ranked by itself."""
    groups: tuple[str, ...] = ()
    """It has one name if the members are ranked in groups that each have their own summaries, and otherwise none."""
    meanings: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """What some variables are in this result, in place of what they usually are."""

    @classmethod
    def of(cls, values: Any, has_channels: bool = False, grid: Sequence[NDArray[Any]] | None = None) -> "ResultLayout":
        """Returns the layout of (n, *grid) values in any container. `grid` has the points of each axis, if known."""
        channel = ["channel"] if has_channels else []
        count = len(values.shape) - 1 - len(channel)
        unnamed = ["grid"] if count == 1 else [f"grid_{k}" for k in range(count)]
        (members, *dims), coordinates = labels_of(values, ["row", *unnamed, *channel])
        for dim, points in zip(dims, grid or (), strict=False):
            coordinates.setdefault(dim, Coordinate((dim,), points))
        attributes = getattr(values, "attrs", {})
        return cls(members, tuple(dims[:count]), tuple(dims[count:]), coordinates, attributes)

    def with_members_of(self, results: Any) -> "ResultLayout":
        """Returns the layout for other curves on the same grid, which have those (m,) results."""
        own = ResultLayout.of(results)
        of_grid = {name: each for name, each in self.coordinates.items() if self.members not in each.dims}
        return replace(self, members=own.members, coordinates=of_grid | dict(own.coordinates))

    def _meaning(self, name: str) -> tuple[str, str]:
        return self.meanings.get(name) or _VARIABLES[name]

    def _dims_of(self, name: str, free: Callable[[str], str]) -> tuple[str, ...]:
        """Returns the dimensions of one of the data set's variables, under the names that `free` gives them."""
        dims = {
            "member": (self.members, *self.by),
            "group": (*self.groups, *self.by),
            "curve": (*self.groups, *self.grid, *self.channel),
            "band": (*self.groups, None, *self.grid, *self.channel),
            "member and point": (self.members, *self.grid),
            "point": self.grid,
            "point and channel": (*self.grid, *self.channel),
        }
        return tuple("bound" if dim is None else free(dim) for dim in dims[self._meaning(name)[0]])

    def names_of(self, rows: Integers) -> NDArray[Any]:
        """Returns what tells those members apart: a coordinate, or else their rows. A row of -1 is masked."""
        along = {name: own.storable().values for name, own in self.coordinates.items() if own.dims == (self.members,)}
        if self.members in along:
            choices = [along[self.members]]
        else:
            choices = [own for own in along.values() if own.dtype.kind != "f"]
        names = next((own for own in choices if len(np.unique(own)) == len(own)), None)
        return np.ma.MaskedArray(rows if names is None else names[rows], rows < 0)

    def dataset(self, variables: Mapping[str, Any], record: Mapping[str, Any]) -> Any:
        """Returns the xarray Dataset of those variables, with `record` as its attributes. No plain array is copied."""
        free = partial(_free, {*variables, "bound", "directions"})
        data = {
            name: (self._dims_of(name, free), _filled(values), self._described(name))
            for name, values in variables.items()
        }
        coordinates = {
            free(name): own._replace(dims=tuple(map(free, own.dims))) for name, own in self.coordinates.items()
        }
        coordinates["bound"] = Coordinate(("bound",), np.array(["lower", "upper"]))
        used = {dim for dims, _, _ in data.values() for dim in dims}
        kept = {name: own.storable() for name, own in coordinates.items() if used.issuperset(own.dims)}
        attributes = as_attributes({"gpudepth_version": gpudepth.__version__, **record})
        return from_extra("files", "xarray").Dataset(data, kept, attributes)

    def _described(self, name: str) -> dict[str, Any]:
        """Returns a variable's attributes. One that is in the curves' units carries over theirs."""
        kind, title = self._meaning(name)
        if kind not in ("curve", "band"):
            return {"long_name": title}
        attributes = carried_over(self.attributes)
        if attributes.get("grid_mapping") not in self.coordinates:
            attributes.pop("grid_mapping", None)
        return {"long_name": title} | attributes | {"comment": title}


def labels_of(values: Any, unnamed: Sequence[str]) -> tuple[tuple[str, ...], dict[str, Coordinate]]:
    """Returns the dimensions and the coordinates of any container. `unnamed` are for the axes that have no name.

    Each level of a MultiIndex is a coordinate of its own, as no file holds the whole of one.
    """
    if is_xarray(values):
        stacked = [dim for dim in values.dims if getattr(values.indexes.get(dim), "nlevels", 1) > 1]
        coordinates = {str(name): Coordinate.of(own) for name, own in values.coords.items() if name not in stacked}
        return tuple(map(str, values.dims)), coordinates
    dims, coordinates = list(unnamed), {}
    for axis, index in enumerate(values.axes if is_pandas_frame(values) or is_pandas_series(values) else ()):
        if index.name is not None and str(index.name) not in dims:
            dims[axis] = str(index.name)
        for level, name in enumerate(index.names):
            own = dims[axis] if index.nlevels == 1 else str(name or f"{dims[axis]}_{level}")
            coordinates[own] = Coordinate((dims[axis],), index.get_level_values(level).to_numpy())
    return tuple(dims), coordinates


def _free(taken: Container[str], name: str) -> str:
    """Returns a name for a dimension or a coordinate that is not taken. Beside `depth`, an ocean's is `depth_label`."""
    name = storable_name(name)
    return f"{name}_label" if name in taken else name


def _filled(values: Any) -> NDArray[Any]:
    """Returns a plain array on the host. A masked value becomes NaN, NaT, False or an empty text."""
    if is_xarray(values) or is_pandas_series(values) or is_pandas_frame(values):
        values = values.data if is_xarray(values) else values.to_numpy()
    if not isinstance(values, np.ndarray | np.generic):
        return to_host(as_array(values, "the result"))
    if values.dtype.kind == "O" and not (values.size and hasattr(np.asarray(values).flat[0], "calendar")):
        values = values.astype(str)
    if not np.ma.is_masked(values):
        return np.asarray(values)
    values = values.astype(np.float64) if values.dtype.kind in "iu" else values
    blanks: dict[str, Any] = {"f": np.nan, "M": "NaT", "m": "NaT", "b": False}
    if values.dtype.kind in blanks:
        return np.ma.filled(values, np.array([blanks[values.dtype.kind]], values.dtype)[0])
    return np.ma.filled(values.astype(str), "")
