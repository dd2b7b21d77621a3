"""Debian's Chromium under playwright, and JupyterLab on loopback. Any request for another host fails the test."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

from tests.tools import tool

PLOT = "document.querySelector('.js-plotly-plot')"
_PIXEL = f"""([x, y, number]) => {{
  const box = {PLOT}.getBoundingClientRect(), full = {PLOT}._fullLayout;
  const axes = [full["xaxis" + number], full["yaxis" + number]];
  return [box.left + axes[0]._offset + axes[0].l2p(x), box.top + axes[1]._offset + axes[1].l2p(y)];
}}"""


class Tab:
    def __init__(self, page):
        self.page = page

    def until(self, condition):
        self.page.wait_for_function(condition)

    def shows(self, text):
        self.page.wait_for_function("text => document.body.innerText.includes(text)", arg=text)

    def figure(self, expression):
        return self.page.evaluate(f"{PLOT}.{expression}")

    def point_at(self, x, y, panel=""):
        self.page.mouse.move(*self.page.evaluate(_PIXEL, [float(x), float(y), panel]), steps=2)

    def hover(self, x, y, text, panel=""):
        """plotly throttles the pointer, so it may take another move."""
        for _ in range(100):
            self.point_at(x, y, panel)
            self.page.wait_for_timeout(80)
            if text in (shown := self.page.locator(".hoverlayer").text_content()):
                return
            self.page.mouse.move(0, 0)
        raise AssertionError(f"the pointer shows {shown!r}")

    def click(self, x, y, text, panel=""):
        self.hover(x, y, text, panel)
        self.page.mouse.down()
        self.page.mouse.up()

    def drag(self, button, corners, panel=""):
        self.page.locator(f'.modebar-btn[data-title="{button}"]').click()
        self.page.wait_for_timeout(300)
        for number, corner in enumerate(corners):
            self.point_at(*corner, panel)
            if not number:
                self.page.mouse.down()
        self.page.mouse.up()


@contextmanager
def browser_tab(address):
    from playwright.sync_api import sync_playwright

    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=tool("chromium"), args=flags) as browser,
    ):
        page, strays, errors = browser.new_page(viewport={"width": 1300, "height": 1150}), [], []
        page.set_default_timeout(120_000)  # only so that a failure ends
        page.on("request", lambda request: strays.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(address)
        yield Tab(page)
    assert [url for url in strays if not url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:"))] == []
    assert address.startswith("http") or errors == []


@contextmanager
def notebook_tab(folder, cells):
    """A notebook with those cells, open in a JupyterLab of its own."""
    code = [
        {"cell_type": "code", "id": f"c{k}", "metadata": {}, "outputs": [], "execution_count": None, "source": cell}
        for k, cell in enumerate(cells)
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    (folder / "a.ipynb").write_text(json.dumps({"cells": code, "metadata": kernel, "nbformat": 4, "nbformat_minor": 5}))
    homes = {
        name: str(folder / "home")
        for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    }
    token = secrets.token_hex()
    options = f"""--no-browser --allow-root --ip=127.0.0.1 --port=0 --IdentityProvider.token={token}
        --LabApp.news_url=None --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate
        --LabApp.extension_manager=readonly"""
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, env=os.environ | homes, stderr=log) as server,
    ):
        try:
            while not (notes := [text for path in folder.glob("home/jpserver-*.json") if (text := path.read_text())]):
                assert server.poll() is None, (folder / "log").read_text()
                time.sleep(0.1)
            with browser_tab(f"http://127.0.0.1:{json.loads(notes[0])['port']}/doc/tree/a.ipynb?token={token}") as tab:
                tab.shows("| Idle")
                yield tab
        finally:
            server.terminate()


def run_cell(tab, number):
    tab.page.locator(".jp-Cell .cm-content").nth(number).click()
    tab.page.keyboard.press("Control+Enter")
