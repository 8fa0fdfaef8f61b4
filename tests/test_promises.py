"""What was written for, or saved by, a release still works.

The files in `fixtures/0.1.0` were made by commit de1b461. `contents.json` records what `contents`
gave for each of them at that commit. Those in `fixtures/0.2.0` were made by that version,
whose JSON results are version 2; `answers.json` records what `answers` gave. Those in
`fixtures/0.3.0` are of version 3, with what `newer_answers` gave. Never make any of
them again.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import released_program

import gesmag

SAVED = Path(__file__).parent / "fixtures" / "0.1.0"
PICKLES = sorted(path.stem for path in SAVED.glob("*.pickle"))


def contents(value):
    "Everything that `value` holds, as JSON would."
    if isinstance(value, pd.DataFrame):
        return contents(value.to_dict("split"))
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {str(key): contents(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if isinstance(value, str | int | float | None):
        return None if value != value else value
    return {"class": type(value).__name__} | contents(vars(value))


def assert_whole(value, name):
    "A later release may add fields, and must keep those that there were."
    then, now = json.loads((SAVED / "contents.json").read_text("utf-8"))[name], value
    if isinstance(then, dict):
        now = {key: getattr(value, key) if key != "class" else type(value).__name__ for key in then}
    assert contents(now) == then


def unpickled(name):
    return pickle.loads((SAVED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("part", released_program.PARTS, ids=lambda part: part.__name__)
def test_a_released_program_still_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part()


@pytest.mark.parametrize("name", PICKLES)
def test_a_released_pickle_loads_whole(name):
    assert_whole(unpickled(name), name)


def test_released_json_files_load_whole():
    assert_whole(gesmag.load_result(SAVED / "result.json"), "result.json")
    assert_whole(gesmag.read_graph(SAVED / "graph.json"), "graph")


def test_what_was_loaded_can_be_used(tmp_path):
    for result in unpickled("result"), gesmag.load_result(SAVED / "result.json"):
        assert "b <-> c" in str(result) and "b <-> c" in result.explain()
        assert len(result.support) >= len(result.pag.edges)
        result.save(tmp_path / "report.html")
        result.save(tmp_path / "again.json")
        assert gesmag.load_result(tmp_path / "again.json") == result
    found = gesmag.fit(unpickled("covariance"), knowledge=unpickled("knowledge"))
    assert found.pag == unpickled("graph") == released_program.PAG
    assert "deviance" in repr(unpickled("linear_model"))


@pytest.mark.parametrize("name", PICKLES)
def test_a_new_pickle_names_only_public_paths(name):
    saved = pickle.dumps(unpickled(name))
    assert b"gesmag._" not in saved
    assert_whole(pickle.loads(saved), name)


def answers(result):
    "What a user can ask of a result, with numbers cut to what every machine agrees on."
    effect = result.effect("dose", "stay")
    tables = result.support.iloc[:, :6], result.hidden_causes, result.model.coefficients
    return contents(
        {
            "graphs": [str(result.pag), str(result.mag)],
            "record": [result.score, result.settings, result.kinds, result.notes, result.warnings],
            "tables": [table.round(3) for table in tables],
            "effect": [effect.status, round(effect.estimate, 2), sorted(effect.adjustment_set)],
        }
    )


def test_what_version_0_2_saved_gives_the_same_answers():
    folder = SAVED.with_name("0.2.0")
    then = json.loads((folder / "answers.json").read_text("utf-8"))
    saved = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    assert json.loads((folder / "result.json").read_text("utf-8"))["version"] == 2
    assert answers(gesmag.load_result(folder / "result.json")) == answers(saved["result"]) == then
    assert round(saved["effect"].estimate, 2) == then["effect"][1] and "dose" in str(
        saved["effect"]
    )
    assert contents(saved["linear_model"].coefficients.round(3)) == then["tables"][2]
    assert str(saved["knowledge"]) == then["record"][1]["knowledge"]


def test_what_version_0_3_saved_gives_the_same_answers():
    folder = SAVED.with_name("0.3.0")
    then = json.loads((folder / "answers.json").read_text("utf-8"))
    saved = {path.stem: pickle.loads(path.read_bytes()) for path in folder.glob("*.pickle")}
    assert json.loads((folder / "result.json").read_text("utf-8"))["version"] == 3
    for result in gesmag.load_result(folder / "result.json"), saved["result"]:
        assert newer_answers(result, saved["effect"], saved["checked"]) == then


def newer_answers(result, effect, checked):
    along_edges = result.causes.query("basis != 'other edges'")
    return contents(
        {
            "graphs": [str(result.pag), str(result.mag)],
            "record": [result.score, result.settings, result.kinds, result.notes, result.warnings],
            "tables": [t.round(3) for t in (result.support, along_edges, result.loadings)],
            "effect": [effect.status, effect.estimate, effect.low, effect.high, effect.robustness],
            "checked": [checked.holds, checked.tests[["left", "right", "strength", "p"]]],
        }
    )


def test_dir_shows_the_public_names():
    promised = (SAVED.parents[1] / "public_names.txt").read_text().split()
    assert set(dir(gesmag)) == {name.split(".")[1] for name in promised} | {"__version__"}
