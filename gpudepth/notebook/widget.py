"""The explorer as an ipywidget."""

from anywidget import AnyWidget
from traitlets import Dict

from gpudepth.notebook.page import script, web_file


class ExplorerWidget(AnyWidget):
    """A browser builds its view from these, so they are whole from the start. It sends each new state as a message."""

    _esm = script("widget.js")
    _css = web_file("explorer.css")
    about = Dict().tag(sync=True)
    scene = Dict().tag(sync=True)
    answer = Dict().tag(sync=True)
