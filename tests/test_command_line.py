"The commands, run as a user runs them."

import argparse
import inspect
import io
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag import Graph
from gesmag._cli.command_line import main
from gesmag._cli.fit_command import add_fit_command
from gesmag._fitting import fit as fit_module
from gesmag._samples.loading import load

COMMAND = [sys.executable, "-m", "gesmag"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(gesmag.__file__).parent.parent)}
TRUTH = Graph("a o-> größe; b o-> größe; größe -> d")


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, b, c, d = np.random.default_rng(0).standard_normal((4, 1000))
    data = pd.DataFrame({"a": a, "b": b, "größe": a + b + c, "d": a + b + c + d})
    data.to_csv("data.csv", index=False)
    return data


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(fit_module, "fit", lambda *_, **__: pytest.fail("the search began"))


def shell(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([*COMMAND, *arguments], env=ENVIRONMENT | (env or {}), **options)


def edges_in(text):
    rows = [line.split()[:3] for line in text.splitlines()]
    kinds = ("->", "<->", "o->", "o-o")
    return Graph(edges=[row for row in rows if len(row) == 3 and row[1] in kinds])


def test_help_is_light():
    for arguments in [["--help"], ["fit", "--help"], ["--version"], []]:
        run = shell(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}, text=True)
        imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
        assert run.returncode == 0 and "gesmag" in run.stdout
        assert "argparse" in imported and not imported & {"numba", "pandas", "numpy"}


def test_every_option_has_a_flag():
    commands = argparse.ArgumentParser().add_subparsers()
    add_fit_command(commands)
    text = commands.choices["fit"].format_help()
    for function in (fit_module.fit, load):
        for name, parameter in inspect.signature(function).parameters.items():
            assert parameter.kind != parameter.KEYWORD_ONLY or f"--{name.replace('_', '-')}" in text


def test_fit_prints_the_pag_and_writes_every_file(table, capsys):
    names = [f"out.{end}" for end in ["json", "csv", "txt", "dot", "dagitty", "svg", "html"]]
    assert main(["fit", "data.csv", *(f"-o{name}" for name in names)]) == 0
    out, _ = capsys.readouterr()
    assert edges_in(out) == TRUTH and "1,000 rows of Gaussian data" in out
    assert all(gesmag.read_graph(name) == TRUTH for name in names[:5])
    assert all("größe" in Path(name).read_text(encoding="utf-8") for name in names[5:])
    assert gesmag.load_result("out.json").score == pytest.approx(gesmag.fit(table).score)


def test_flags_reach_the_fit(table, capsys):
    table.assign(id=range(1000)).to_csv("other.txt", index=False, sep="\t", decimal=",")
    flags = "--method paper --max-head-size 3 --penalty 2 --separator \\t --decimal , --exclude id"
    assert (
        main(
            [
                "fit",
                "other.txt",
                *flags.split(),
                "--kind=a=copula",
                "--max-degree=none",
                "-o",
                "r.json",
            ]
        )
        == 0
    )
    result = gesmag.load_result("r.json")
    expected = {"method": "paper", "max_head_size": 3, "penalty": 2, "exclude": ["id"]}
    assert expected.items() <= result.settings.items()
    assert result.settings["max_degree"] is None
    assert result.pag == TRUTH and result.kinds["a"] == "copula"


def test_a_skeleton_knowledge_and_a_matrix(table, capsys):
    gesmag.write_graph(Graph("a o-o größe; b; d"), "skeleton.txt")
    Path("tiers.txt").write_text("/knowledge\naddtemporal\n1 a\n2 größe\n", encoding="utf-8")
    flags = "--method paper --skeleton skeleton.txt --knowledge tiers.txt -o m.csv --format pcalg"
    assert main(["fit", "data.csv", *flags.split()]) == 0
    assert gesmag.read_graph("m.csv", format="pcalg") == Graph("a o-> größe; b; d")


def test_notes_go_to_standard_error(table, capsys):
    table.iloc[:7, 0] = np.nan
    table.to_csv("data.csv", index=False)
    for flags in ([], ["--explain"]):
        assert main(["fit", "data.csv", "--missing", "drop", *flags]) == 0
        out, err = capsys.readouterr()
        assert "7 cells missing" in out and "Note:" not in out and "Note:" in err
        assert ("The chance that größe causes d" in " ".join(out.split())) == bool(flags)


def test_a_format_on_standard_output(table, capsys):
    assert main(["fit", "data.csv", "--format", "json"]) == 0
    out, err = capsys.readouterr()
    Path("piped").write_text(out, encoding="utf-8")
    assert gesmag.load_result("piped").pag == TRUTH and "Gaussian data" in err


def test_bootstrap(table, capsys):
    assert main(["fit", "data.csv", "--bootstrap", "5", "-o", "r.json", "-o", "r.svg"]) == 0
    assert "5 bootstrap resamples" in capsys.readouterr().out
    assert gesmag.load_result("r.json").support.equals(gesmag.bootstrap("data.csv", 5).support)
    assert ">100%<" in Path("r.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("missing.csv", "missing.csv"),
        ("data.csv -o out.png", ".html"),
        ("data.csv -o nowhere/out.svg", "folder does not exist"),
        ("data.csv -o .", "is a folder"),
        ("data.csv -o ./data.csv", "overwrite an input"),
        ("data.csv -o a.csv -o a.csv", "twice"),
        ("data.csv --format pcalg --explain", "-o"),
        ("data.csv -o out --format matrix", "'pcalg'"),
        ("data.csv --exclude nobody", "nobody"),
        ("data.csv --kind copula --kind a=discrete", "COLUMN=KIND"),
        ("data.csv --scheduler tcp://127.0.0.1:1", "--bootstrap"),
        ("data.csv --entropy no_such_module:f", "MODULE:FUNCTION"),
        ("data.csv --skeleton missing.txt", "missing.txt"),
        ("spaces.csv -o out.txt", "'a b'"),
    ],
)
def test_mistakes_get_one_message_before_any_search(arguments, message, table, no_search, capsys):
    table.rename(columns={"a": "a b"}).to_csv("spaces.csv", index=False)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["fit", *arguments.split()]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("gesmag: ") == 1 and message in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "line",
    [
        "fit - -o data.csv < data.csv",
        "fit '~/data.csv' -o data.csv",
        "fit data.csv -o '~/data.csv'",
        "fit /dev/stdin -o data.csv < data.csv",
        "fit soft.csv -o data.csv",
        "fit data.csv -o hard.csv",
        "fit a=copy.csv b='~/data.csv' -o soft.csv",
        "fit data.csv >> data.csv",
        "fit - -o data.csv < <(cat data.csv)",
        "fit <(cut -d, -f1-3 data.csv | head -500) -o data.csv",
        "fit copy.csv --knowledge '~/known.txt' -o known.txt",
        "fit copy.csv --knowledge <(cat known.txt) -o known.txt",
    ],
)
def test_no_output_replaces_an_input(line, table, tmp_path):
    os.symlink("data.csv", "soft.csv")
    os.link("data.csv", "hard.csv")
    table.to_csv("copy.csv", index=False)
    Path("known.txt").write_text("/knowledge\nforbiddirect\na b\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    command = ["bash", "-c", f"{shlex.join(COMMAND)} {line}"]
    done = subprocess.run(command, env=ENVIRONMENT | {"HOME": str(tmp_path)}, capture_output=True)
    assert done.returncode == 2 and b"an input" in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("format", ["csv", "pcalg", "html", "json"])
def test_piped_data_may_replace_an_earlier_output(format, table, monkeypatch):
    for _ in range(2):
        monkeypatch.setattr(sys, "stdin", io.StringIO(table.to_csv(index=False)))
        assert main(["fit", "-", "--effort", "quick", "--format", format, "-o", "out"]) == 0


def test_a_result_is_not_saved_over_its_data(table):
    for result in gesmag.fit("data.csv"), gesmag.bootstrap({"one": "data.csv", "two": table}, 1):
        with pytest.raises(gesmag.InputError, match="overwrite an input"):
            result.save("data.csv")


def test_a_failed_write_still_prints_the_result(table, monkeypatch, capsys):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    Path("out.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["fit", "data.csv", "-o", "out.html"]) == 2
    out, err = capsys.readouterr()
    assert edges_in(out) == TRUTH and "out.html: No space left" in err
    assert Path("out.html").read_text() == "old"


def test_standard_input_on_an_ascii_terminal(table):
    run = shell("fit", "-", input=Path("data.csv").read_bytes(), env={"PYTHONIOENCODING": "ascii"})
    assert run.returncode == 0 and rb"gr\xf6\xdfe -> d" in run.stdout


def test_a_closed_pipe_is_quiet_and_the_file_is_saved(table):
    reader, writer = os.pipe()
    os.close(reader)
    run = shell("fit", "data.csv", "-o", "out.txt", stdout=writer)
    os.close(writer)
    assert run.returncode == 141 and b"Error" not in run.stderr
    assert gesmag.read_graph("out.txt") == TRUTH


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c(table):
    with subprocess.Popen(
        [*COMMAND, "fit", "data.csv", "--bootstrap", "200000", "--progress", "-o", "out.txt"],
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            seen = b""
            while b"resamples" not in seen and (more := process.stderr.read1()):
                seen += more
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130 and err.endswith(b"gesmag: stopped.\n"), err
    assert b"Traceback" not in err and b"warning" not in err and not Path("out.txt").exists()


def test_the_demo_reports_what_it_really_finds(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    assert "pressure <-> insomnia" in out and "exactly the PAG of the true model" in out
    assert main(["demo", "--rows", "20"]) == 0
    assert "True, but not found" in capsys.readouterr().out
