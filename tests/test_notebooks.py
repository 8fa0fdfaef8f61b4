"""Every notebook runs from top to bottom, passes its assertions, and shows what it has stored."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from gesmag import Graph
from gesmag._drawing.pictures import layout_of, picture
from gesmag._site.stale_outputs import staleness

ROOT = Path(__file__).resolve().parent.parent
NBS = ROOT / "nbs"
NOTEBOOKS = sorted(p for p in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)
RUNNER = [sys.executable, str(ROOT / "tests" / "notebook_runner.py")]
OPTIONS = {"text": True, "env": {**os.environ, "PYTHONPATH": str(ROOT)}}


def in_a_new_process(path):
    done = subprocess.run([*RUNNER, str(path)], capture_output=True, **OPTIONS)
    return (done.stderr or f"ended with {done.returncode}") if done.returncode else ""


@pytest.fixture(scope="session")
def failure_of():
    "A function from a notebook's path to its first failure, or ''."
    if sys.platform != "linux":  # elsewhere a fork is impossible, or unsafe
        yield in_a_new_process
        return
    with subprocess.Popen(
        RUNNER, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **OPTIONS
    ) as runner:

        def ask(path):
            print(path, file=runner.stdin, flush=True)
            return json.loads(runner.stdout.readline() or '"The runner has stopped."')

        yield ask


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(NBS).as_posix())
def test_notebook_runs(path, failure_of):
    if failure := failure_of(path):
        pytest.fail(failure, pytrace=False)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("assert 1 + 1 == 3", "AssertionError"),
        ("import os; os._exit(3)", "ended with 3"),
        ("class Shy:\n    def _repr_svg_(self): raise KeyError('shy')\nShy()", "KeyError"),
    ],
)
def test_a_broken_notebook_is_caught(source, expected, failure_of, tmp_path):
    path = tmp_path / "broken.ipynb"
    path.write_text(json.dumps({"cells": [{"cell_type": "code", "source": source}]}))
    assert expected in failure_of(path)


@pytest.mark.parametrize(("stored", "stale"), [("0.70", False), ("0.71", True)])
def test_a_stale_output_is_caught(stored, stale, failure_of, tmp_path):
    path = tmp_path / "page.ipynb"
    outputs = [{"name": "stdout", "text": [stored]}]
    cell = {"cell_type": "code", "source": "print(f'{0.7049:.2f}')", "outputs": outputs}
    path.write_text(json.dumps({"cells": [cell]}))
    assert ("is stale" in failure_of(path)) == stale


def test_a_picture_is_stale_if_a_mark_differs_but_not_if_it_has_moved():
    def stored(text, spacing=1):
        g = Graph(text)
        drawn = picture(g, layout=layout_of(g, spacing=spacing))
        return [{"data": {"text/html": [drawn._repr_html_()]}}]

    assert not staleness(stored("a o-> b"), stored("a o-> b", spacing=2))
    for other in "a -> b", "a <-> b", "b o-> a", "a o-o b", "a -- b", "a -o b", "a; b":
        assert staleness(stored("a o-> b"), stored(other))
