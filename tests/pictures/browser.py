"""Debian's Chromium under playwright, and JupyterLab on loopback. Any request for another host fails the test."""

import io
import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pandas as pd
from PIL import Image

from tests.tools import tool

PLOT = "[...document.querySelectorAll('.js-plotly-plot')].at(-1)"
_PIXEL = f"""([x, y, number]) => {{
  const box = {PLOT}.getBoundingClientRect(), full = {PLOT}._fullLayout;
  const axes = [full["xaxis" + number], full["yaxis" + number]];
  return [box.left + axes[0]._offset + axes[0].l2p(x), box.top + axes[1]._offset + axes[1].l2p(y)];
}}"""


class Tab:
    """A panel is named as plotly numbers its axes: "", "2", "3" and so on."""

    def __init__(self, page):
        self.page = page

    def part(self, selector):
        return self.page.locator(".gpudepth").last.locator(selector)

    def until(self, condition):
        self.page.wait_for_function(condition)

    def shows(self, text):
        self.page.wait_for_function("text => document.body.innerText.includes(text)", arg=text)
        self.until("!document.querySelector('.gpudepth[aria-busy=true]')")

    def figure(self, expression):
        return self.page.evaluate(f"{PLOT}.{expression}")

    def choose(self, menu, option):
        self.part(f"[name={menu}]").select_option(label=option)

    def press(self, button):
        self.part("button").get_by_text(button, exact=True).click()

    def point_at(self, x, y, panel=""):
        self.page.mouse.move(*self.page.evaluate(_PIXEL, [float(x), float(y), panel]), steps=2)

    def tip(self, x, y, panel=""):
        self.point_at(x, y, panel)
        return self.part(".tip").text_content()

    def click(self, x, y, panel=""):
        self.point_at(x, y, panel)
        self.page.mouse.down()
        self.page.mouse.up()

    def drag(self, button, corners, panel=""):
        if button:
            self.part(f'.modebar-btn[data-title="{button}"]').click()
        self.page.wait_for_timeout(400)  # or plotly would count a double click
        for number, corner in enumerate(corners):
            self.point_at(*corner, panel)
            if not number:
                self.page.mouse.down()
        self.page.mouse.up()

    def selected(self, other_than=None):
        """The number of selected rows, once it is not that one."""
        caption = "[...document.querySelectorAll('.gpudepth .caption')].at(-1).textContent"
        count = f"Number({caption}.match(/^([\\d,]+) selected/)?.[1].replaceAll(',', '') ?? -1)"
        self.until(f"![-1, {other_than or -1}].includes({count})")
        self.shows("")
        return self.page.evaluate(count)

    def listed(self):
        return self.part("tbody td:first-child").all_text_contents()

    def has_colour(self, colour):
        pixels = np.asarray(Image.open(io.BytesIO(self.part(".figure").screenshot())).convert("RGB"), int)
        return bool((np.abs(pixels - 255 * np.array(colour)).max(axis=-1) < 12).any())

    def saved(self, **options):
        """The name of the file that the button saves, and its table."""
        with self.page.expect_download() as saving:
            self.part(".save").click()
        return saving.value.suggested_filename, pd.read_csv(saving.value.path(), **options)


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
