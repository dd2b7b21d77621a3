"""Interactive figures by plotly: as a widget that Python keeps current, or as one page that needs no server."""

from importlib.util import find_spec

from gpudepth.errors import MissingExtraError

for _package in ("plotly", "anywidget", "ipywidgets"):
    if find_spec(_package) is None:
        raise MissingExtraError("notebook", _package)

from gpudepth.notebook.curves import CurveExploration  # noqa: E402
from gpudepth.notebook.exploration import Exploration  # noqa: E402
from gpudepth.notebook.points import PointExploration  # noqa: E402

__all__ = ["CurveExploration", "Exploration", "PointExploration"]
