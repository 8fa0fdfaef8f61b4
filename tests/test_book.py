"""What nbdev hands to Quarto, and the rules that notebooks keep. .ci/site checks the built site."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest
import yaml

import gesmag
from gesmag._site.book import site_anchor
from gesmag._site.citations import short_forms
from gesmag._site.reference import addresses, arguments_of, public_names

ROOT = Path(__file__).resolve().parent.parent
NBS = ROOT / "nbs"
NOTEBOOKS = sorted(
    p.relative_to(NBS).as_posix() for p in NBS.rglob("*.ipynb") if ".ipynb_check" not in str(p)
)
CITATIONS = short_forms((NBS / "references.bib").read_text("utf-8"))
BUILD = """
from nbdev.quarto import nbdev_sidebar, refresh_quarto_yml
from nbdev.serve import proc_nbs
refresh_quarto_yml()
nbdev_sidebar.__wrapped__()
proc_nbs(force=True, n_workers=0)
"""


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def text_of(page):
    "A page's front matter and Markdown."
    if page.suffix == ".qmd":
        return page.read_text(encoding="utf-8")
    return "\n\n".join("".join(c["source"]) for c in cells(page) if c["cell_type"] != "code")


def prose(text):
    return re.sub(r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$", " ", text, flags=re.S)


def front_matter(text):
    return yaml.safe_load(re.match(r"---\n(.*?)\n---", text, re.S)[1])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    "The folder that nbdev hands to Quarto, made in a locale that is not UTF-8, as on Windows."
    copy = tmp_path_factory.mktemp("site")
    shutil.copytree(NBS, copy / "nbs")
    shutil.copy(ROOT / "settings.ini", copy)
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "LC_ALL": "C", "PYTHONUTF8": "0"}
    subprocess.run([sys.executable, "-c", BUILD], cwd=copy, env=environment, check=True)
    return copy / "_proc"


@pytest.fixture(scope="module")
def pages(site):
    found = [*site.rglob("*.ipynb"), *site.rglob("*.qmd")]
    return {page.relative_to(site).as_posix(): text_of(page) for page in found}


def listed(entries):
    for entry in entries:
        if isinstance(entry, str):
            yield entry
        else:
            yield from [entry["href"]] if "href" in entry else []
            yield from listed(entry.get("contents", []))


def test_quarto_finds_what_its_settings_name(site):
    assert not any(path.is_symlink() for path in NBS.rglob("*")), "Windows checks out no links"
    assert (NBS / "_quarto.yml").read_bytes() == (ROOT / "_quarto.yml").read_bytes()
    settings = yaml.safe_load((site / "_quarto.yml").read_text())
    named = [front_matter(text_of(site / "bibliography.qmd"))["bibliography"]]
    named += [settings["format"]["html"]["css"]]
    named += [*settings["metadata-files"], *listed(settings["website"]["navbar"]["left"])]
    assert [name for name in named if not (site / name).is_file()] == []


def test_the_sidebars_list_every_page_once_in_reading_order(site, pages):
    main, *subjects = yaml.safe_load((site / "sidebar.yml").read_text())["website"]["sidebar"]
    assert main["contents"][-1]["section"] == "The library" and main["collapse-level"] == 1
    names = [name for name in listed([main]) if "#" not in name]
    names += listed(subject["contents"][1] for subject in subjects)
    parts = ("index", "0", "default_search", "guide", "library")
    expected = [name for part in parts for name in NOTEBOOKS if name.startswith(part)]
    assert [name for name in names if name.endswith(".ipynb")] == expected
    assert sorted(names) == sorted(pages)


def test_pages_have_titles_and_addresses_of_their_own(pages):
    fronts = {Path(name): front_matter(text) for name, text in pages.items()}
    assert [name for name, front in fronts.items() if not front.get("description")] == []
    addresses = [p.parent / f.get("output-file", f"{p.stem}.html") for p, f in fronts.items()]
    for names in addresses, [front["title"] for front in fronts.values()]:
        assert [name for name, count in Counter(names).items() if count > 1] == []


def test_a_first_cell_holds_only_a_title_and_a_description():
    "nbdev makes front matter of that cell, and silently drops whatever else is in it."
    firsts = {name: "".join(cells(NBS / name)[0]["source"]) for name in NOTEBOOKS}
    assert [name for name, text in firsts.items() if not re.fullmatch("# .+\n\n> .+", text)] == []


def test_pages_show_their_exported_code(site):
    shown = ["".join(c["source"]) for c in cells(site / "01_heads_and_tails/00_heads.ipynb")]
    assert any("def is_head(" in source and "code-fold" in source for source in shown)
    assert not any("default_exp" in source or "#| export" in source for source in shown)


def anchors(text):
    "The identifiers that Quarto gives to headings, and those that a page gives itself."
    yield from re.findall(r"\{#([^\s}]+)\}", text)
    yield from (site_anchor(h) for h in re.findall(r"^#+ (.*)", text, re.M) if "{#" not in h)


def jupyter_anchors(text):
    return [h.replace("`", "").replace(" ", "-") for h in re.findall(r"^#+ (.*)", text, re.M)]


def broken_links(text, folder, root, anchors=anchors):
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(text)):
        if not re.match(r"https?:|data:", target):
            name, _, heading = target.partition("#")
            path = root / name[1:] if name.startswith("/") else folder / name
            page = path.is_file() and path.suffix in (".ipynb", ".qmd")
            known = anchors(text_of(path) if page else text)
            if path.name == "bibliography.qmd":  # Quarto gives each entry an identifier
                known = [f"ref-{key}" for key in CITATIONS]
            if not path.exists() or (heading and (page or not name) and heading not in known):
                yield target


def test_links_lead_somewhere(site, pages):
    # Quarto turns a link to a source file into one to its `output-file`, so sources must be named.
    assert list(broken_links("[a](graphs.html) [b](reference.qmd#no)", site, site)) == [
        "graphs.html",
        "reference.qmd#no",
    ]
    broken = [
        (name, target)
        for name, text in pages.items()
        for target in broken_links(text, (site / name).parent, site)
    ]
    for name in "README.md", "CONTRIBUTING.md":
        broken += [(name, t) for t in broken_links((ROOT / name).read_text("utf-8"), ROOT, ROOT)]
    assert broken == []


def test_citations_and_bibliography_match(pages):
    text = prose(" ".join(text for name, text in pages.items() if name.endswith(".ipynb")))
    assert set(re.findall(r"#ref-(\w+)", text)) == set(CITATIONS)
    assert len(CITATIONS) == (NBS / "references.bib").read_text("utf-8").count("\n@") + 1
    unlinked = re.sub(r"\[[^][]*\]\(/bibliography[^)]*\)", "", text)
    assert re.findall(r"(?:[A-Z]\w+|al\.)(?:,\s+|\s+\()(?:19|20)\d\d[ab]?[);]", unlinked) == []


def test_pages_read_well_as_notebooks():
    "Jupyter and code hosts know neither Quarto's syntax nor the pages that only the site has."
    faults = []
    for name in NOTEBOOKS:
        text = text_of(NBS / name)
        faults += [(name, x) for x in re.findall(r"(?<!\w)@\w+|:::|\.qmd[#)]|\{#", prose(text))]
        broken = broken_links(text, (NBS / name).parent, NBS, jupyter_anchors)
        faults += [(name, target) for target in broken]
    assert faults == []


def test_the_public_names_are_the_promised_ones():
    assert list(public_names()) == (ROOT / "tests" / "public_names.txt").read_text().split()


def test_every_public_name_and_method_has_a_reference_entry(pages):
    assert {*public_names(), "gesmag.Result.effect", "gesmag.Result.causes"} <= set(addresses())
    for address in addresses().values():
        page, _, entry = address[1:].partition("#")
        assert list(anchors(pages[page])).count(entry) == 1, address
        assert f"({address})" in pages["reference.qmd"]
    for name in public_names():
        module, _, short = name.rpartition(".")
        assert getattr(import_module(module), short).__doc__, f"{name} has no docstring"


@pytest.mark.parametrize("function", [gesmag.fit, gesmag.Result.effect])
def test_every_argument_has_a_definition_of_its_own(pages, function):
    page, _, entry = addresses()[f"gesmag.{function.__qualname__}"][1:].partition("#")
    for name, argument in arguments_of(function).items():
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        term = f"\n[`{name}{default}`]{{#{entry}-{name}}}\n:   ".replace("'", '"')
        assert term in pages[page]


def test_code_in_generated_pages_needs_no_escapes(pages):
    "Markdown shows a character reference inside backticks as it is typed."
    text = "\n".join(text for name, text in pages.items() if name.endswith(".qmd"))
    assert [code for code in re.findall(r"```.*?```|`[^`]*`", text, re.S) if "&#" in code] == []


def test_the_public_names_that_pages_mention_exist(pages):
    names = {n for text in pages.values() for n in re.findall(r"`(gesmag(?:\.[a-zA-Z]\w*)+)", text)}
    modules = {name.rpartition(".")[0] for name in public_names()}
    assert {n for n in names - modules if not n.startswith(public_names())} == set()


UNREPEATABLE = re.compile(
    r"/(?:tmp|home|root|work|Users|var/folders)/|site-packages|\b[A-Z]:\\\\\w"  # paths
    r"|Traceback \(most recent"
    r"| at 0x[0-9a-f]+|127\.0\.0\.1|localhost:"  # addresses
    r"|Wall time|CPU times|\d(?:it|\w+)/s\]|\b(?:took|in) \d+\.\d+ ?(?:s|ms|seconds)\b"  # timings
)


def test_stored_outputs_are_repeatable_and_hold_no_error():
    faults = []
    for name in NOTEBOOKS:
        for output in (output for c in cells(NBS / name) for output in c.get("outputs", [])):
            output.get("data", {}).pop("image/png", None)
            faults += [(name, found) for found in UNREPEATABLE.findall(json.dumps(output))]
            if output["output_type"] == "error" or output.get("name") == "stderr":
                faults.append((name, "an error or a warning"))
    assert faults == []


def test_notebooks_open_whole_in_a_jupyter_that_does_not_trust_them():
    "It strips SVG unless that is in an image, and shows a stored widget as an error."
    faults = []
    for name in NOTEBOOKS:
        notebook = json.loads((NBS / name).read_text("utf-8"))
        assert notebook["metadata"]["kernelspec"]["name"] == "python3", name  # or Jupyter asks
        for output in (output for c in notebook["cells"] for output in c.get("outputs", [])):
            data = output.get("data", {})
            html = "".join(data.get("text/html", ""))
            if "<svg" in html or ("image/svg+xml" in data and not html) or "widget" in str([*data]):
                faults.append(name)
    assert faults == [], "python -m gesmag._site.refreshing"


def test_no_kernel_uses_an_assignment_expression():
    "numba can compile `:=` wrongly, without an error."
    kernels = [
        node
        for path in (ROOT / "gesmag").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FunctionDef) and "kernel" in map(ast.unparse, node.decorator_list)
    ]
    assert kernels
    assert [k.name for k in kernels if any(type(n) is ast.NamedExpr for n in ast.walk(k))] == []


def test_the_picture_in_the_readme_is_what_the_demo_finds(tmp_path):
    from gesmag._simulation.demo_data import demo_data

    gesmag.fit(demo_data(rows=5000, seed=0)).save(tmp_path / "demo.svg")
    fresh, committed = (folder / "demo.svg" for folder in (tmp_path, NBS / "images"))
    # Coordinates may differ with the version of Graphviz; shapes, colours and words may not.
    shapes = [re.sub(r"-?\d*\.?\d+", "0", p.read_text("utf-8")) for p in (fresh, committed)]
    assert shapes[0] == shapes[1], "It is stale: python -m gesmag._site.refreshing nbs/index.ipynb"
