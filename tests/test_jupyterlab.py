"""The book in JupyterLab, which is served on loopback and read in Chromium."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

NBS = Path(__file__).resolve().parent.parent / "nbs"
PATIENCE = 300  # seconds
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--ServerApp.port=0",
    # With these three, the server itself fetches nothing.
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    "What a server of a copy of the guide says of itself: its port and its token."
    folder = tmp_path_factory.mktemp("lab")
    shutil.copytree(NBS / "guide", folder / "book" / "guide")
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    with open(log := folder / "lab.log", "w") as output:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *OPTIONS],
            cwd=folder / "book",
            env=os.environ | dict.fromkeys(places, str(folder)),
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield json.loads(next(folder.glob("jpserver-*.json")).read_text())
    finally:
        server.terminate()
        server.wait()


def test_a_link_opens_another_notebook_at_its_section(page, lab):
    start = "lab/tree/guide/90_glossary.ipynb"
    page.goto(f"http://127.0.0.1:{lab['port']}/{start}?token={lab['token']}")
    # The heading has capitals and a question mark, and is far down its page.
    page.locator(".jp-Notebook a[href*='/files/']", has_text=re.compile("^chance$")).click()
    heading = page.locator(".jp-Notebook h2", has_text="How sure is each cause?")
    expect(heading).to_be_in_viewport(timeout=500 * PATIENCE)


def test_a_reopened_notebook_shows_the_last_view(page, lab):
    def open_as(name, notebook):
        nbformat.write(notebook, folder / name)
        page.goto(f"http://127.0.0.1:{lab['port']}/lab/tree/{name}?reset&token={lab['token']}")
        page.get_by_text("| Idle").wait_for()

    folder, kernel = Path(lab["root_dir"]), {"name": "python3", "display_name": "Python"}
    cell = nbformat.v4.new_code_cell("import gesmag; gesmag.widgets.rule_stepper()")
    open_as("first.ipynb", nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}))
    page.locator(".jp-Cell .cm-content").first.click()
    page.keyboard.press("Control+Enter")
    page.get_by_role("button", name="Next", exact=True).click()
    view, note = page.get_by_text("1 of 20 marks"), page.get_by_text("This is a still picture")
    expect(view).to_have_count(2, timeout=1000 * PATIENCE)  # the widget's and its still's
    expect(note).to_be_hidden()
    page.keyboard.press("Control+s")
    deadline = time.monotonic() + PATIENCE
    while "1 of 20 marks" not in (folder / "first.ipynb").read_text("utf-8"):
        assert time.monotonic() < deadline
        page.wait_for_timeout(200)
    page.wait_for_timeout(500)  # for the signature, which is stored with the file
    saved = nbformat.read(folder / "first.ipynb", 4)
    open_as("trusted.ipynb", saved)  # a copy gets a new kernel, which knows no widget
    error = page.get_by_text("model not found")
    error.wait_for(state="attached")
    assert view.is_visible() and note.is_visible() and not error.is_visible()
    saved.cells[0].source += "  # an edit from outside ends Jupyter's trust"
    open_as("untrusted.ipynb", saved)
    view.wait_for()
    assert page.locator(".jp-OutputArea img").first.is_visible() and not error.count()
