"""The explorer in a browser: as a widget that Python answers, or as one page that needs no server.

Both run the scripts in `web/`. Those keep a *state*, which is what the user has chosen, and ask a source for the
*scene* that it shows and for the *answer* to its selection. The widget's source is an `Exploration`. A page holds
scenes and rows that were computed beforehand.
"""

from importlib.util import find_spec

from gpudepth.errors import MissingExtraError

for _package in ("plotly", "anywidget", "ipywidgets"):
    if find_spec(_package) is None:
        raise MissingExtraError("notebook", _package)

from gpudepth.notebook.curves import CurveExploration  # noqa: E402
from gpudepth.notebook.exploration import Exploration  # noqa: E402
from gpudepth.notebook.points import PointExploration  # noqa: E402

__all__ = ["CurveExploration", "Exploration", "PointExploration"]
