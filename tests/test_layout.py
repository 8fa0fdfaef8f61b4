"""Each subject has its folder and its package, and imports run one way."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): text
    for path in (ROOT / "gesmag").rglob("*.py")
    if (text := path.read_text(encoding="utf-8")) and path.stem not in ("__init__", "_modidx")
}


def notebook_of(source):
    return re.search(r"File to edit: \S*?nbs/(\S+)\.ipynb", source)[1].split("/")


def rank(source):
    "The engine and drawing come first, then the chapters, then the other subjects, by number."
    folder, *rest = notebook_of(source)
    if folder != "library":
        return 1, int(folder[:2])
    return 0 if rest[0].endswith(("engine", "drawing")) else 2, int(rest[0][:2])


def imported(module, sources):
    "The modules of the package that `module` imports, in any form and at any depth."
    for node in ast.walk(ast.parse(sources[module])):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
        yield from (name for name in names if name in sources)


def upward_imports(sources):
    "Raises CycleError if imports run in a circle."
    imports = {module: set(imported(module, sources)) for module in sources}
    upward = [(a, b) for a in imports for b in imports[a] if rank(sources[b]) > rank(sources[a])]
    return upward or list(TopologicalSorter(imports).prepare() or [])


def test_imports_run_one_way():
    assert upward_imports(SOURCES) == []


@pytest.mark.parametrize(
    "line",
    [
        "from .._fitting.fit import fit",
        "from .._fitting import fit",
        "from gesmag._fitting.fit import fit",
        "import gesmag._fitting.fit",
        "def later():\n    from .._fitting.fit import fit",
    ],
)
def test_an_upward_import_is_caught(line):
    module = "gesmag._samples.tables"
    changed = SOURCES | {module: f"{SOURCES[module]}\n{line}\n"}
    assert upward_imports(changed) == [(module, "gesmag._fitting.fit")]


def test_a_circle_within_a_subject_is_caught():
    module = "gesmag._samples.tables"
    with pytest.raises(CycleError):
        upward_imports(SOURCES | {module: f"{SOURCES[module]}\nfrom . import summaries\n"})


def test_a_folder_exports_to_the_package_of_its_name():
    for module, source in SOURCES.items():
        folder, *rest = notebook_of(source)
        if module.count(".") == 2:
            assert module.split(".")[1] == (rest[0][2:] if folder == "library" else "_paper")


def test_no_folder_holds_more_than_an_eighth_of_the_code():
    lines = Counter()
    for module, source in SOURCES.items():
        lines[module.split(".")[1]] += source.count("\n")
    assert [name for name, count in lines.items() if count > lines.total() / 8] == []


def test_the_guide_for_contributors_lists_the_subjects_in_order():
    listed = re.findall(r"^\| ([a-z_]+) \|", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.M)
    folders = [path.name[3:] for path in sorted((ROOT / "nbs" / "library").glob("[0-9]*"))]
    assert listed == [*folders[:2], "paper", *folders[2:]]


def test_the_settings_are_only_for_the_user():
    "They are written, shown and saved. Only the loading of an older file reads them."
    reading = re.compile(r"^[^`\n]*settings(\[|\.get\()", re.M)
    assert [module for module, source in SOURCES.items() if reading.search(source)] == [
        "gesmag._results.earlier_versions"
    ]
