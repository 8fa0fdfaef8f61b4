"""A damaged or oversized file gets an InputError at once, and never a raw error later."""

import io
import json
import random
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gesmag
from gesmag import Graph, InputError, Knowledge
from gesmag._answers.results import Result, result_text
from gesmag._cli.command_line import main
from gesmag._formats.graph_files import graph_text, parse_graph
from gesmag._knowledge.files import read_knowledge
from gesmag._knowledge.statements import constraints
from gesmag._results.files import as_json, fields_from_json
from gesmag._results.validation import result_shape
from gesmag._samples.loading import load

FIXTURES = Path(__file__).parent / "fixtures"


def table(rows=400):
    hidden, *noise = np.random.default_rng(0).normal(size=(7, rows))
    found = pd.DataFrame({v: hidden + x for v, x in zip("pqrs", noise)})
    found["t"] = found.p + noise[4]
    return found.assign(u=np.where(found.t + noise[5] > 0, "yes", "no"))


def items(rows=400):
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(rows, 3)).cumsum(axis=1)
    return pd.DataFrame(
        traits.repeat(3, axis=1) + rng.normal(size=(rows, 9)), columns=[*"abcdefghi"]
    )


QUICK = {"effort": "quick", "n_jobs": 1}
FITS = {
    "hidden": lambda: gesmag.fit(table(), knowledge=Knowledge(tiers=[["p"], ["u"]]), n_jobs=1),
    "study": lambda: gesmag.fit(
        {"a": table(), "b": table(200)}, lags=1, targets={"b": "p"}, **QUICK
    ),
    "traits": lambda: gesmag.fit(items(), traits={"x": [*"abc"], "y": [*"def"]}, **QUICK),
    "bootstrap": lambda: gesmag.bootstrap(table().to_numpy()[:, :4].astype(float), 3, **QUICK),
}


@cache
def saved(name):
    return as_json(FITS[name]()) if name in FITS else (FIXTURES / name).read_text("utf-8")


def places(value, path=()):
    "The path to each part of a JSON value, but only to the first few of a long list."
    parts = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:3])
        if isinstance(value, list)
        else ()
    )
    for key, part in parts:
        yield (*path, key)
        yield from places(part, (*path, key))


ODD = [
    None,
    True,
    -1,
    0,
    1,
    3,
    0.5,
    99,
    10**30,
    1e308,
    float("nan"),
    "",
    "x",
    "p",
    "->",
    [],
    [0],
    {},
]


def changed(text, rng):
    "`text` with one part replaced, removed or repeated, and the path to that part."
    content = holder = json.loads(text)
    member = rng.choice([*content])
    *way, key = path = rng.choice([(member,), *places(content[member], (member,))])
    for step in way:
        holder = holder[step]
    if (how := rng.random()) < 0.15:
        del holder[key]
    elif how < 0.25 and isinstance(holder, list):
        holder.append(holder[key])
    else:
        holder[key] = rng.choice(ODD)
    return json.dumps(content), path


def use(result):
    "Ask a result most of what it can say."
    first, *_, last = result.pag.nodes
    for ask in (
        lambda: (repr(result), result.explain(), result_text(result, "csv"), as_json(result)),
        lambda: (result.support, result.hidden_causes, result.loadings, result.targets),
        lambda: (result.summary_graph, result.model),
        lambda: result.causes,
        lambda: result.strengths,
        lambda: str(result.effect(first, last)),
    ):
        try:
            ask()
        except InputError:
            continue


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*FITS, "0.1.0/result.json", "0.2.0/result.json"])
def test_a_changed_result_is_refused_or_works(name, rounds=50):
    rng, refused = random.Random(name), 0
    use(Result(**fields_from_json(saved(name))))
    for _ in range(rounds):
        text, path = changed(saved(name), rng)
        try:
            result = Result(**fields_from_json(text))
        except InputError:
            refused += 1
            continue
        try:
            use(result)
        except Exception as error:
            raise AssertionError(f"accepted a change at {path}") from error
    assert refused > rounds / 2


def test_every_member_has_a_shape():
    assert json.loads(saved("traits")).keys() - {"format", "version"} == result_shape([]).keys()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("nodes", 0), "other", "one of the variables"),
        (("pag", 0, 1), "--", "disagree"),
        (("score",), 1.0, "last of the 'steps'"),
        (("n_rows",), -5, "a count"),
        (("kinds", 0, 1), "poisson", "a kind of column"),
        (("shares", 0, 2), 0.37, "do not add up"),
        (("sampled", 0, "weight"), 0.001, "sum to 1"),
        (("sampled", 0, "arrows", 0, 0), 40, "joins no two"),
        (("sampled", 0, "n_hidden"), 10**9, "hidden vertices"),
        (("moments", "correlation", 0, 1), -0.9, "positive definite"),
        (("moments", "scales", 0), 0, "above 0"),
        (("design", "lags"), 10**9, "number of lags"),
    ],
)
def test_the_message_names_the_damage(path, value, message):
    content = holder = json.loads(saved("hidden"))
    for step in path[:-1]:
        holder = holder[step]
    holder[path[-1]] = value
    with pytest.raises(InputError, match=message):
        fields_from_json(json.dumps(content))


def test_many_levels_save_small_and_load_equal():
    many = table(3000)[[*"pqt"]].apply(lambda x: pd.qcut(x, 100, labels=False).map("L{}".format))
    text = as_json(result := gesmag.fit(many, **QUICK))
    assert len(text) < 100_000 and Result(**fields_from_json(text)) == result
    with pytest.raises(InputError, match="damaged"):
        fields_from_json(text.replace('"rest": "', '"rest": "AAAA'))


PIECES = [
    *'"\\\n\r\t {}[]()<>;,:@#%*-.0é\0',
    "->",
    "<->",
    "o-o",
    "9" * 5000,
    "1* ",
    "\n\n",
    "graph",
]


def garbled(text, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        piece = rng.choice([rng.choice(PIECES), text[other : other + 12], ""])
        text = text[:at] + piece + text[at + rng.choice([0, 0, 1, 5, 40]) :]
    return text


GRAPH = Graph("a o-> b; b <-> c; d o-> c; c -> e; f")
GRAPH_TEXTS = {
    **{
        f: graph_text(GRAPH, f)
        for f in ["tetrad", "dagitty", "dot", "csv", "json", "text", "pcalg"]
    },
    "older": "a E @0,0\nb O @1,1\nc%20d U\n\na b @0.5,0.5\nc%20d a b\n",
}


@pytest.mark.parametrize("format", GRAPH_TEXTS)
def test_a_garbled_graph_is_refused_or_is_a_graph(format, rounds=300):
    rng, read = random.Random(format), 0
    for _ in range(rounds):
        text = garbled(GRAPH_TEXTS[format], rng)
        try:
            g, hidden, _ = parse_graph(text, rng.choice([None, format.replace("older", "dagitty")]))
        except InputError:
            continue
        read += 1
        assert parse_graph(graph_text(g, "json"), None)[0] == g and hidden <= set(g.nodes)
    assert 0 < read < rounds


KNOWLEDGE = (
    '/knowledge\naddtemporal\n1* a b\n2- c "d e"\n4 f*\n\nforbiddirect\na c\n\nrequiredirect\nb c\n'
    "forbiddengroup\nf1 f2\na b\n"
)


@pytest.mark.parametrize("commas", [False, True])
def test_garbled_knowledge_is_refused_or_is_knowledge(commas, rounds=400):
    text = KNOWLEDGE.replace(" ", ",").replace("ge\n", "ge comma\n") if commas else KNOWLEDGE
    text = (
        text.replace("*,a", "* a").replace("-,c", "- c").replace("4,", "4 ").replace("d,e", "d e")
    )
    rng, read = random.Random(commas), 0
    for _ in range(rounds):
        try:
            known = read_knowledge(io.StringIO(garbled(text, rng)))
            constraints(known, ["a", "b", "c", "d e", "f1", "f2"])
        except InputError:
            continue
        read += 1
        assert Knowledge(**vars(known)) == known
    assert 0 < read < rounds


def test_older_forms_of_graph_files():
    g, hidden, _ = parse_graph(GRAPH_TEXTS["older"], None)
    assert g == Graph('a -> b; "c d" -> a; "c d" -> b') and hidden == {"c d"}
    assert parse_graph("old age 1\r\nx E\r\ny O\r\n\r\nold age x\r\nx y\r\ny x", None)[0] == Graph(
        '"old age" -> x; x <-> y'
    )
    for nodes in "A B (L)", "A\tB\t(L)", "A, B, (L)":
        g, hidden, _ = parse_graph(f"Graph Nodes:\n{nodes}\n\nGraph Edges:\n1. A --> B\n", None)
        assert g == Graph("A -> B; L") and hidden == {"L"}


def test_limits_are_checked_first():
    x = np.random.default_rng(0).normal(size=(100_000, 3))
    many = " ".join(f"v{k}" for k in range(9000))
    for refused, message in [
        (lambda: load(x, lags=2000), "6,003 variables; the limit is 4,096"),
        (lambda: load(x, lags=1000), "250,000,000 new cells"),
        (lambda: load(x[:50], lags=10**12), "Too few rows"),
        (lambda: load(dict.fromkeys(range(257), x)), "257 tables"),
        (lambda: parse_graph(f"dag {{ {{{many}}} -> {{{many}}} }}", None), "200,000 edges"),
        (lambda: parse_graph("a -> b\n" * 200_001, None), "200,000 edges"),
        (lambda: parse_graph('{"a":' * 100_000, None), "32 deep"),
        (lambda: read_knowledge(io.StringIO(f"requiredgroup\n{many}\n{many}")), "1,000,000 pairs"),
        (lambda: read_knowledge(io.StringIO(f"addtemporal\n1 {many}")), "9,000 names"),
        (lambda: load(io.StringIO("t,a,b\n"), lags=1, time="t"), "there are 0"),
    ]:
        with pytest.raises(InputError, match=message):
            refused()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_picture_under_a_cap_on_addresses():
    code = (
        "import resource, psutil, gesmag; g = gesmag.Graph('a -> b');"
        "resource.setrlimit(resource.RLIMIT_AS, [psutil.Process().memory_info().vms + 2**30] * 2);"
        "print(g._repr_svg_())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "<svg" in done.stdout and not done.stderr


def test_the_other_outputs_are_written_when_one_fails(tmp_path, monkeypatch, capsys):
    def full_disk(found):
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(gesmag._answers.results.RESULT_WRITERS, "html", full_disk)
    table().to_csv(data := tmp_path / "data.csv", index=False)
    outputs = [f"--output={tmp_path / name}" for name in ("a.html", "b.json", "c.htm", "d.csv")]
    assert main(["fit", str(data), "--effort", "quick", *outputs]) != 0
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "b.json", "d.csv"}
    errors = capsys.readouterr().err
    assert "a.html" in errors and "c.htm" in errors and "No space left" in errors


@pytest.mark.parametrize("method", ["default", "paper"])
def test_a_required_cause_keeps_to_the_skeleton(method):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 4)).cumsum(1), columns=[*"abcd"])
    options = {"skeleton": Graph("a o-o b o-o c o-o d"), "method": method, "n_jobs": 1}
    for required, truth in [
        ([("a", "d")], "a -> b -> c -> d"),
        ([("c", "a"), ("c", "d")], "a <- b <- c -> d"),
    ]:
        assert gesmag.fit(data, knowledge=Knowledge(required=required), **options).mag == Graph(
            truth
        )
    with pytest.raises(InputError, match="causes .* the skeleton"):
        gesmag.fit(data, knowledge=Knowledge(required=[("a", "c"), ("d", "b")]), **options)
