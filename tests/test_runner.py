"""`gesmag experiment` and `gesmag benchmark` lose nothing and repeat nothing."""

import json
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from gesmag._benchmark import cases
from gesmag._benchmark.arrows import calibration
from gesmag._benchmark.runner import read_log
from gesmag._benchmark.scoreboards import (
    accuracy_by_graph,
    provenance,
    read_table,
    tabulate,
    write_table,
)
from gesmag._cli.command_line import main

SMALL = ["experiment", "--families", "paper-n10-p60", "--contestants", "ROMP(2,0)"]


def run(log, *more, graphs=3, jobs=1):
    return main([*SMALL, "-o", str(log), "--graphs", str(graphs), "--jobs", str(jobs), *more])


def records(log):
    return [r for r in map(json.loads, log.read_text().splitlines()) if "format" not in r]


def untimed(log):
    timed = ("seconds", "scoring_share")
    kept = [{key: r[key] for key in r if key not in timed} for r in records(log)]
    return sorted(kept, key=lambda record: record["seed"])


def test_a_killed_experiment_resumes_to_the_serial_result(tmp_path):
    log, serial = tmp_path / "log.jsonl", tmp_path / "serial.jsonl"
    assert run(serial, graphs=60) == 0
    command = [*SMALL, "-o", str(log), "--graphs", "5000", "--jobs", "2"]
    with subprocess.Popen([sys.executable, "-m", "gesmag", *command]) as process:
        try:
            while not log.exists() or log.read_bytes().count(b"\n") < 5:
                assert process.poll() is None
                time.sleep(0.005)
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
    before = log.read_bytes()[: read_log(log).length]
    log.write_bytes(before + b'{"family":"paper-n10-p60","se')
    assert run(log, graphs=60) == 0
    assert log.read_bytes().startswith(before)
    assert [record for record in untimed(log) if record["seed"] < 60] == untimed(serial)
    assert {record["status"] for record in records(log)} == {"ok"}

    def running(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(running, workers)):
        assert time.monotonic() < deadline, "a worker outlived the run"
        time.sleep(0.1)


def test_a_worker_follows_a_process_that_its_parent_id_does_not_name():
    "On Windows a process keeps its parent's id after the parent has ended."
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", "input()"], **pipes) as leader:
        program = "from gesmag._fitting.spreading import follow\n"
        program += f"follow({leader.pid}); print(input()); input()"
        with subprocess.Popen([sys.executable, "-uc", program], text=True, **pipes) as worker:
            print("alive", file=worker.stdin, flush=True)
            assert worker.stdout.readline() == "alive\n" and worker.poll() is None
            leader.kill()
            assert worker.wait(timeout=60) == 1


def test_a_log_cut_at_any_byte_keeps_its_whole_lines(tmp_path):
    run(log := tmp_path / "log.jsonl", graphs=2)
    text = log.read_bytes()
    for length in range(0, len(text), 7):
        log.write_bytes(text[:length])
        assert len(read_log(log).cases) == max(text[:length].count(b"\n") - 1, 0)


def test_failures_and_time_outs_are_counted_and_can_be_redone(tmp_path, monkeypatch, capsys):
    log, table = tmp_path / "log.jsonl", tmp_path / "table.csv"
    run(log, graphs=1)
    run(log, "--time-limit", "0.0001", graphs=3)
    with monkeypatch.context() as patch:
        patch.setattr(cases, "fit", lambda *_, **__: 1 / 0)
        run(log, "--table", str(table), graphs=4)
    assert "ZeroDivisionError" in capsys.readouterr().err
    row = read_table(table).iloc[0]
    assert (row["cases"], row["timeouts"], row["failures"]) == (4, 2, 1)
    assert row["accuracies"].split()[1:] == ["-"] * 3
    run(log, "--redo", graphs=4)
    assert [record["status"] for record in records(log)] == ["ok"] * 4


def test_another_contestant_is_added_and_the_table_reads_back(tmp_path):
    log, path = tmp_path / "log.jsonl", tmp_path / "table.csv"
    run(log)
    run(log, "--contestants", "gesmag", "--table", str(path))
    table, exact = read_table(path), tabulate(read_log(log))
    assert len(records(log)) == 6 and table.attrs == exact.attrs
    assert table.attrs["machines"] == [cases.machine()]
    pd.testing.assert_series_equal(table["mark_accuracy"], exact["mark_accuracy"], atol=1e-4)
    accuracy = accuracy_by_graph(table)
    assert accuracy.columns[-1].startswith("after ")
    assert accuracy["gesmag"].equals(accuracy.iloc[:, -1])
    for record in records(log):
        kept = accuracy.loc[(record["family"], record["seed"]), record["contestant"]]
        assert kept == pytest.approx(record["mark_accuracy"], abs=6e-4)


def benchmark(log, *more):
    return main(["benchmark", "questionnaires", "-o", str(log), "--jobs", "1", *map(str, more)])


@pytest.fixture
def kept_table(tmp_path):
    "A table of two contestants, in which one's accuracy has since gone out of date."
    path = tmp_path / "table.csv"
    names = ["--contestants", "gesmag", "gesmag quick"]
    assert benchmark(tmp_path / "first.jsonl", "--graphs", 2, *names, "--table", path) == 0
    true = read_table(path)
    stale = true.copy()
    stale.loc[stale["contestant"] != "gesmag quick", "mark_accuracy"] = -1
    write_table(stale, path)
    return path, true


def test_an_update_renews_one_contestant_and_keeps_the_others(kept_table, tmp_path):
    path, true = kept_table
    kept = [row for row in path.read_text().splitlines() if ",gesmag quick," in row]
    options = ["--graphs", 2, "--contestants", "gesmag", "--update", path]
    assert benchmark(tmp_path / "second.jsonl", *options) == 0
    table = read_table(path)
    assert [row for row in path.read_text().splitlines() if ",gesmag quick," in row] == kept
    untimed = [column for column in true if "seconds" not in column]
    pd.testing.assert_frame_equal(table[untimed], true[untimed])
    assert "another time than the other contestants: gesmag\n" in provenance(table)
    # A questionnaire has no true cause.
    pooled = table[(table["family"] == "all") & (table["contestant"] == "gesmag quick")]
    bands = calibration(pooled)
    assert pooled["false_arrows"].item() > 0 == pooled["direct_causes"].item()
    assert bands["claims"].sum() > 0 and not bands["share true"].any()


def test_an_unfair_update_is_refused_before_it_runs(kept_table, tmp_path, capsys):
    (path, _), log = kept_table, tmp_path / "second.jsonl"
    before = path.read_bytes()
    for options, words in [
        (["--graphs", 3], "--graphs 2"),
        (["--graphs", 2, "--families", "*-t2"], "leave out --families"),
        (["--graphs", 2, "--cores", 2], "--cores 1"),
        (["--graphs", 2, "--no-run"], "lacks 4"),
        (["--update", tmp_path / "first.jsonl"], "not a table"),
        (["--update", tmp_path / "absent.csv"], "--table"),
    ]:
        assert benchmark(log, "--contestants", "gesmag", "--update", path, *options) == 2
        assert words in capsys.readouterr().err
    assert path.read_bytes() == before and not log.exists()


def test_each_treatment_and_its_naive_rival_run(tmp_path, capsys):
    options = ["--graphs", "1", "--jobs", "1", "-o", str(log := tmp_path / "log.jsonl")]
    assert main(["benchmark", "treatments", "--contestants", "gesmag*", *options]) == 0
    assert [(r["status"], r["legal"]) for r in records(log)] == [("ok", True)] * 6
    assert "gesmag naive" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--contestants", "GPS"], "'ROMP(1)'"),
        (["--families", "paper-n7"], "'paper-n5-p80'"),
        (["--graphs", "0"], "graphs"),
        (["--jobs", "0"], "jobs"),
        (["--time-limit", "nan"], "time_limit"),
        (["--graphs", "2", "--cores", "2"], "--cores 1"),
        (["--table", "log.jsonl"], "replace the log"),
        (["-o", "data.csv"], "not a log"),
        (["-o", "absent/log.jsonl"], "folder"),
    ],
)
def test_bad_options_change_no_file(options, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("log.jsonl", graphs=1)
    (tmp_path / "data.csv").write_text("a,b")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run("log.jsonl", *options, graphs=1) == 2
    assert words in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
