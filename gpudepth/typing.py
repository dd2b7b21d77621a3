"""The types of the public functions' arguments and results. Each list of names here is the only one of its kind."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, Union

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib import axes, colors

    from gpudepth.location.binding import BoundDepth

PointDepth: TypeAlias = Literal[
    "halfspace", "projection", "simplicial", "oja", "spatial", "mahalanobis", "zonoid", "peeling", "local"
]
"""Each is declared as DEPTH, in the module of its name in gpudepth.location."""
DepthName: TypeAlias = Literal[PointDepth, "tukey"]
ContourDepth: TypeAlias = Literal["halfspace", "tukey", "projection"]
CurveDepth: TypeAlias = Literal[
    DepthName, "fraiman-muniz", "modified-band", "band", "extremal", "total-variation", "modal", "inclusion"
]
DepthOfPoints: TypeAlias = Union[DepthName, "BoundDepth"]
"""A depth's name, or what `depth_with` returns. The next two are alike."""
DepthOfContours: TypeAlias = Union[ContourDepth, "BoundDepth"]
DepthOfCurves: TypeAlias = Union[CurveDepth, "BoundDepth"]
Kind: TypeAlias = Literal["stahel-donoho", "adjusted", "directional"]
Distance: TypeAlias = Literal[Kind, "bagdistance"]
OutlierMethod: TypeAlias = Literal["auto", Distance, "magnitude-shape", "combined", "outliergram", "muod"]
Align: TypeAlias = Literal["none", "start", "span"]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
Method: TypeAlias = Literal["auto", "exact", "approximate", "refined", "adaptive", "random"]
Location: TypeAlias = Literal["median", "mean"]
Scale: TypeAlias = Literal["mad", "std", "iqr", "aad"]
Estimator: TypeAlias = Callable[[NDArray[np.float64]], Any]
"""It takes the projections on one direction, and returns a number."""
NanPolicy: TypeAlias = Literal["raise", "omit"]
Aggregate: TypeAlias = Literal["mean", "infimum"]
Linkage: TypeAlias = Literal["ward", "average", "complete", "single", "weighted"]
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"


class SupportsArray(Protocol):
    def __array__(self) -> Any: ...


class SupportsDLPack(Protocol):
    def __dlpack_device__(self) -> Any: ...


class PandasData(SupportsArray, Protocol):
    """A DataFrame or a Series. It is known by its shape, so that pandas need not be installed."""

    @property
    def iloc(self) -> Any: ...


class XarrayData(SupportsArray, Protocol):
    """A DataArray. It is known by its shape too."""

    @property
    def dims(self) -> tuple[Hashable, ...]: ...


# The levels are spelt out, because a recursive type would let a string through.
_Item: TypeAlias = float | SupportsArray
_Nested: TypeAlias = Sequence[_Item | Sequence[_Item | Sequence[_Item | Sequence[_Item]]]]
ArrayLike: TypeAlias = _Item | _Nested | SupportsDLPack
"""Numbers in lists, or in an array or a table of any library."""
Axis: TypeAlias = ArrayLike | Sequence[object] | str
"""The numbers or the dates along one axis of a grid, or the name of a coordinate."""

Classes: TypeAlias = ArrayLike | Sequence[Hashable]

Series: TypeAlias = "pandas.Series[float]"
DataArray: TypeAlias = "xarray.DataArray"
Dataset: TypeAlias = "xarray.Dataset"
Axes: TypeAlias = "axes.Axes"
Colour: TypeAlias = str | Sequence[float]
Colours: TypeAlias = Colour | Sequence[Colour] | Mapping[Any, Colour]
"""One colour as Matplotlib names them. With groups, one for each, in their order or by their names."""
Colormap: TypeAlias = "str | colors.Colormap"
GroupKeys: TypeAlias = Hashable | Classes
"""The name of a column, or a value for each row."""
Channel: TypeAlias = int | str | Sequence[int | str]
"""A channel's number or name, or two of them for tracks."""
DataKind: TypeAlias = Literal["auto", "points", "curves"]
Display: TypeAlias = Literal["contours", "heatmap", "bagplot"]
Result: TypeAlias = Any
"""Values in the kind of container that the input came in, where a signature cannot tell which that is."""


class SharedOptions(TypedDict, total=False):
    method: Method
    nan_policy: NanPolicy
    backend: str
    seed: Seed
    progress: bool


class OwnOptions(TypedDict, total=False):
    """The options that some depth has of its own."""

    directions: int | ArrayLike | None
    samples: int | None
    neighbours: int | None
    whiten: bool
    standardize: bool
    location: Location | Estimator | ArrayLike | None
    scale: Scale | Estimator
    scatter: ArrayLike | None
    bandwidth: float | None
    level: float | None


class DepthOptions(SharedOptions, OwnOptions, total=False):
    """The options of a function that hands them on to the depth that is named."""

    weights: ArrayLike | None


class BindableOptions(OwnOptions, total=False):
    """What `depth_with` takes."""

    method: Method
    seed: Seed
    weights: ArrayLike | None
    aggregate: Aggregate
    alpha: float


class GridOptions(TypedDict, total=False):
    """How curves are read."""

    grid: Axis | None
    domain_ndim: int | None
    dim: Hashable | None
    grid_weights: ArrayLike | None
    mask: ArrayLike | None
    nan_policy: NanPolicy
    backend: str


class FigureRankingOptions(GridOptions, DepthOptions, total=False):
    """How curves are read and ranked, but for `alpha`, which in a figure is the opacity."""

    depth: DepthOfCurves
    aggregate: Aggregate


class RankingOptions(FigureRankingOptions, total=False):
    """How curves are read and ranked."""

    alpha: float


class GroupRankingOptions(RankingOptions, total=False):
    by: GroupKeys | None


class BoxplotOptions(FigureRankingOptions, total=False):
    factor: float
    depths: ArrayLike | None


class OutlierOptions(GridOptions, total=False):
    method: OutlierMethod
    directions: int | ArrayLike | None
    seed: Seed
    progress: bool


class BagplotOptions(TypedDict, total=False):
    factor: float
    backend: str


class RegionOptions(TypedDict, total=False):
    method: Method
    backend: str
    progress: bool


class ContourOptions(TypedDict, total=False):
    depth: DepthOfContours
    method: Method
    extent: ArrayLike | None
    backend: str


class PixelOptions(TypedDict, total=False):
    shape: tuple[int, int]
    extent: ArrayLike | None
    depth: DepthOfPoints | Callable[[Any, NDArray[np.float64]], ArrayLike]
    directions: int
    backend: str
    progress: bool


class ScaleCurveOptions(DepthOptions, total=False):
    shares: ArrayLike | None
    depth: DepthOfPoints


class LineStyle(TypedDict, total=False):
    """The options of a result's `plot` method, as are all the classes below."""

    color: Colours | None
    cmap: "Colormap | None"
    alpha: float | None
    label: str | None


class RegionStyle(LineStyle, total=False):
    fill: bool


class HeatmapStyle(LineStyle, total=False):
    colorbar: bool
    transform: Any


class ContourStyle(RegionStyle, HeatmapStyle, total=False):
    levels: ArrayLike
    shares: ArrayLike | bool | None
    points: bool | None


class FitStyle(LineStyle, total=False):
    names: Sequence[str] | None


class OutlierStyle(LineStyle, total=False):
    labels: Sequence[object] | None
    legend: bool


class _FenceStyle(OutlierStyle, RegionStyle, total=False):
    fence: bool


class BagplotStyle(_FenceStyle, total=False):
    transform: Any


class _GridStyle(FitStyle, total=False):
    channel: Channel
    x: Axis | None


class CurvesStyle(_GridStyle, total=False):
    colorbar: bool


class EnvelopeStyle(_GridStyle, RegionStyle, total=False):
    legend: bool


class MapStyle(TypedDict, total=False):
    layer: int | None
    transform: Any


class BoxplotStyle(_FenceStyle, EnvelopeStyle, MapStyle, total=False):
    pass


class ContourBoxplotStyle(OutlierStyle, RegionStyle, MapStyle, total=False):
    axes: Sequence[tuple[str, ArrayLike | None]] | None
