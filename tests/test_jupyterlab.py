"""The book in JupyterLab, which is served on loopback and read in Chromium."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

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


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if "CI" in os.environ else pytest.skip)("there is no chromium on the PATH")
    with sync_playwright() as playwright:
        no_lookups = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[no_lookups])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(1000 * PATIENCE)
        page.route(re.compile(r"^(?!http://127\.0\.0\.1:)"), lambda route: route.abort())
        yield page
        browser.close()


def test_a_link_opens_another_notebook_at_its_section(page, lab):
    start = "lab/tree/guide/90_glossary.ipynb"
    page.goto(f"http://127.0.0.1:{lab['port']}/{start}?token={lab['token']}")
    # The heading has capitals and a question mark, and is far down its page.
    page.locator(".jp-Notebook a[href*='/files/']", has_text=re.compile("^chance$")).click()
    heading = page.locator(".jp-Notebook h2", has_text="How sure is each cause?")
    expect(heading).to_be_in_viewport(timeout=500 * PATIENCE)
