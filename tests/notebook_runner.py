"""Runs notebooks: reads a path from each line of its input, and answers with a line of JSON.

Starting Python, numba and IPython costs more than most notebooks do. So this process starts them
once, and runs each notebook in a forked copy of itself, where it cannot disturb the next.
"""

import gc
import json
import os
import signal
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

from gesmag._site.refreshing import CellError, run_cells
from gesmag._site.stale_outputs import staleness

PATIENCE = 600  # seconds, after which a notebook is taken to hang


def first_failure(path):
    "Run the notebook's cells in order. Says which first fails, or else is stale; or returns ''."
    os.chdir(path.parent)
    try:
        ran = list(run_cells(json.loads(path.read_text(encoding="utf-8"))))
    except CellError as error:
        return str(error)
    for cell, outputs in ran:
        if difference := staleness(cell["outputs"], outputs):
            advice = "If the new output is right: python -m gesmag._site.refreshing"
            return f"{''.join(cell['source'])}\n\nThis cell is stale. {difference}\n{advice} {path}"
    return ""


def in_a_copy(path):
    "`first_failure` in a forked process, which takes whatever it starts with it when it ends."
    with tempfile.TemporaryFile() as answer:
        if (child := os.fork()) == 0:
            status = 1
            try:
                os.setpgid(0, 0)
                signal.alarm(PATIENCE)
                answer.write(first_failure(path).encode())
                answer.flush()
                status = 0
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(status)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        with suppress(ProcessLookupError):
            os.killpg(child, signal.SIGTERM)
        answer.seek(0)
        return f"The notebook's process ended with {code}." if code else answer.read().decode()


def warm_up():
    "Import what most notebooks import, and load the compiled search."
    import execnb.shell  # noqa: F401
    import networkx  # noqa: F401
    import scipy.stats  # noqa: F401

    import gesmag

    gesmag.fit(gesmag.simulate(6, 200).data, n_jobs=1)
    # Graphviz is compiled from WebAssembly on first use. Here that must be on one thread: a fork
    # has none of the compiler's pool of threads, and would wait for them if it compiled again.
    with patch("gesmag._drawing.webassembly.addresses_limited", return_value=True):
        gesmag.Graph("a -> b")._repr_svg_()
    gc.freeze()  # or each copy's collector would touch, and so copy, all of this memory


def serve():
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    warm_up()
    for line in requests:
        print(json.dumps(in_a_copy(Path(line.rstrip("\n")))), file=replies, flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        serve()
    else:
        sys.exit(first_failure(Path(sys.argv[1]).resolve()) or None)
