"""A file as people save it gives the clean table's sample, or a message with the cause."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from gesmag import InputError
from gesmag._samples.loading import prepare

rng = np.random.default_rng(0)
NUMBERS = pd.DataFrame(
    {
        "âge": rng.normal(50, 10, 60).round(1),
        "net income": rng.normal(3000, 2500, 60).round(2),
        "steps": rng.integers(500, 9000, 60),
    }
)
WORDS = pd.DataFrame(
    {"sex": rng.choice(["f", "m"], 60), "ward": rng.choice(["Süd", "Nord, alt", "None"], 60)}
)
MIXED = pd.concat([WORDS, NUMBERS], axis=1)
MIXED.loc[7, "net income"] = np.nan


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return prepare(io.BytesIO(content), **options)


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", text)
    return buffer.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    return buffer.getvalue()


def with_line(text, at, line):
    lines = text.split("\n")
    return "\n".join([*lines[:at], line, *lines[at:]])


def with_cell(table, row, column, text):
    table = table.astype(object)
    table.loc[row, column] = text
    return table


def assert_same(found, expected, names=True):
    assert not names or found.names == expected.names
    assert (found.kind, found.n_rows) == (expected.kind, expected.n_rows)
    assert found.n_missing == expected.n_missing
    np.testing.assert_allclose(found.correlation, expected.correlation, atol=1e-9)
    np.testing.assert_allclose(found.scales, expected.scales, rtol=1e-9)


FORMS = {
    "csv": csv,
    "tabs": lambda t: csv(t, sep="\t", na_rep="*"),
    "spaces": lambda t: csv(t, sep=" ", na_rep="?"),
    "bars": lambda t: csv(t, sep="|"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "spaces and decimal commas": lambda t: csv(t, sep=" ", decimal=",", na_rep="NA"),
    "all quoted": lambda t: csv(t, quoting=1),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "cp1252": lambda t: csv(t).encode("cp1252"),
    "old Mac": lambda t: csv(t, lineterminator="\r"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "bzip2": lambda t: bz2.compress(csv(t).encode()),
    "xz": lambda t: lzma.compress(csv(t).encode()),
    "zip": lambda t: zipped(csv(t)),
    "title": lambda t: "Results of the trial, 2024\n\n" + csv(t, sep="\t"),
    "padded title": lambda t: "Trial" + "," * (t.shape[1] - 1) + "\n" + csv(t),
    "comments": lambda t: "# made by hand\n" + with_line(csv(t), 9, "# second day"),
    "sep line": lambda t: "sep=;\n" + csv(t, sep=";"),
    "empty rows": lambda t: with_line(with_line(csv(t), 5, ""), 9, "," * (t.shape[1] - 1)),
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "footnote": lambda t: csv(t) + "\nSource: our own survey\n",
    "totals": lambda t: csv(t) + "Total" + ",999" * (t.shape[1] - 1),
    "two files joined": lambda t: csv(t[:30]) + csv(t[30:]),
    "write.csv": lambda t: csv(t, index=True, na_rep="NA"),
    "write.table": lambda t: csv(t, index=True, index_label=False, sep=" ", na_rep="NA"),
    "named rows": lambda t: csv(t.rename(index="p{}".format), index=True, index_label=False),
    "parquet": lambda t: saved(t.to_parquet),
    "excel": lambda t: workbook(notes=pd.DataFrame({"About": ["a trial"]}), data=t),
}


@pytest.mark.parametrize("table", [NUMBERS, WORDS, MIXED], ids=["numbers", "words", "mixed"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_sample(form, table):
    assert_same(read(FORMS[form](table)), prepare(table))


@pytest.mark.parametrize("table", [NUMBERS, WORDS, MIXED], ids=["numbers", "words", "mixed"])
def test_a_file_without_a_header_loses_no_row(table):
    found = read(csv(table, header=False))
    assert found.names == tuple(range(table.shape[1]))
    assert_same(found, prepare(table), names=False)


@pytest.mark.parametrize("header", [True, False])
def test_a_sorted_file_of_categories_loses_no_row(header):
    table = pd.DataFrame(
        {"a": ["x"] * 300 + ["average"] * 300, "b": (["u"] * 250 + ["v"] * 50) * 2}
    )
    assert_same(read(csv(table, header=header)), prepare(table), names=header)


def test_names_between_spaces_above_values_between_tabs():
    assert read("a b c\n" + csv(NUMBERS, sep="\t", header=False)).names == ("a", "b", "c")


def test_what_numpy_and_pandas_save_of_an_array():
    values = NUMBERS.to_numpy()
    for separator in " ,":
        header = separator.join("abc")
        found = read(
            saved(lambda f, s=separator, h=header: np.savetxt(f, values, "%f", s, header=h))
        )
        assert found.names == ("a", "b", "c") and found.n_rows == 60
    assert read(csv(pd.DataFrame(values))).n_rows == 60
    assert read(csv(pd.DataFrame(values), index=True)).names == ("0", "1", "2")


def test_names_that_could_be_data_are_asked_about():
    codes = csv(pd.DataFrame(rng.integers(0, 3, (60, 3))))
    with pytest.raises(InputError, match="Line 1 .* could be names or data"):
        read(codes)
    assert read(codes, header=True).n_rows == 60 and read(codes, header=False).n_rows == 61


@pytest.mark.parametrize(
    "spell",
    [
        "{:,.2f}".format,
        lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
        lambda x: f"{x:,.2f}".replace(",", "\xa0").replace("-", "−"),
        "{:.8E}".format,
        "${:,.2f}".format,
        "{:.2f} kg".format,
        "{:.2f}%".format,
    ],
)
def test_ways_to_write_a_number(spell):
    table = NUMBERS.assign(**{"net income": NUMBERS["net income"].map(spell)})
    assert_same(read(csv(table)), prepare(NUMBERS))


def test_a_mark_that_could_be_thousands_or_decimals_is_asked_about():
    table = pd.DataFrame({"a": NUMBERS.steps, "b": rng.integers(0, 900, 60)})
    text = csv(table.assign(a=table.a.map("{:,}".format)))
    with pytest.raises(InputError, match=r"column 'a': '\d,\d{3}' could be .*--decimal"):
        read(text)
    assert_same(read(text, decimal="."), prepare(table))
    german = csv(NUMBERS, sep=";", decimal=",")
    assert_same(read(re.sub(r";(\d)(\d{3})\n", r";\1.\2\n", german)), prepare(NUMBERS))


@pytest.mark.parametrize("word", ["n.d.", "12..5", "<5", "1_000", "-"])
def test_a_stray_word_is_an_error_with_its_place(word):
    table = with_cell(NUMBERS, 11, "steps", word)
    with pytest.raises(InputError, match=re.escape(f"Line 13, column 'steps': {word!r}")):
        read(csv(table))
    with pytest.raises(InputError, match="Row 11, column 'steps'"):
        prepare(table)
    assert read(csv(table), na=[word]).n_missing == 1
    assert read(csv(table), exclude="steps").names == ("âge", "net income")


def test_a_stray_word_in_the_first_column_or_row_is_not_passed_over():
    for row, word in [(0, "oops"), (30, "#5"), (59, "oops")]:
        with pytest.raises(InputError, match=f"Line {row + 2}, column 'âge'"):
            read(csv(with_cell(NUMBERS, row, "âge", word)))


def test_what_means_missing_can_be_changed():
    assert read(csv(with_cell(NUMBERS, 3, "steps", -999)), na=[-999]).n_missing == 1
    regions = csv(WORDS.replace("None", "NA"))
    assert "Read as missing: 'NA' in 'ward'." in read(regions).notes
    assert_same(read(regions, na=[]), prepare(WORDS))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("10,20\n" + csv(NUMBERS.iloc[:, :2], header=False), "could be names or data"),
        (csv(WORDS).replace("sex", "m"), "could be names or data"),
        ("a,b\n", "Too few rows"),
        (with_line(csv(NUMBERS), 20, "1,2"), "Line 21 has 2 cells"),
        (with_line(csv(NUMBERS), 20, "1,2,3,4"), "Line 21 has 4 cells"),
        (with_line(csv(NUMBERS), 20, '1,"2,3'), "Line 21 has a quotation mark"),
        (with_line(csv(NUMBERS), 20, "1,inf,3"), "Line 21, column 'net income' is infinite"),
        (with_line(csv(NUMBERS), 1, "years,EUR,count"), "Lines 1 and 2 both look like names"),
        (csv(NUMBERS).replace("steps", "âge"), "repeated: 'âge'"),
        (csv(NUMBERS, sep="\t").replace("\t", " "), "Line 1 has 4 names"),
        (csv(NUMBERS, sep=":"), "--separator"),
        (csv(with_cell(WORDS, 4, "sex", "M")), "Line 6, column 'sex' has 'M' beside 'm'"),
        (csv(NUMBERS).replace("âge", "возраст").encode("cp1251"), "--encoding"),
        (gzip.compress(csv(NUMBERS).encode())[:-20], "cut short"),
        (saved(NUMBERS.to_parquet)[:-20], "Parquet file is damaged"),
        (workbook(a=NUMBERS)[:-200], "damaged"),
        (workbook(a=NUMBERS, b=MIXED), "'a', 'b': name one with sheet"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "not text"),
        (csv(NUMBERS.corr(), index=True), "looks like a covariance matrix"),
        ("50\na b c\n1\n.5 1\n", "names 3 variables, and the matrix has 2 rows"),
        ("50\na b c\n1\n.5 1\n.2 x 1", "Line 5 should hold 3 numbers"),
        ("/covariance\n50\n", "sample size, the names, then the matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_bad_files_name_their_fault(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_options_settle_what_the_file_does_not():
    expected = prepare(NUMBERS)
    assert_same(read(csv(NUMBERS, sep=":"), separator=":"), expected)
    assert_same(read("my own data\n" + csv(NUMBERS, sep=" "), skip=1, separator="space"), expected)
    assert_same(read(workbook(a=MIXED, b=NUMBERS), sheet="b"), expected)
    russian = csv(NUMBERS).replace("âge", "возраст").encode("cp1251")
    assert read(russian, encoding="cp1251").names[0] == "возраст"


@pytest.mark.parametrize(
    "text",
    [
        "50\na b c\n4\n 1 1\n.5  -.2 1",
        "/covariance\n50\na\tb\tc\n4\n1\t1\n.5\t-.2\t1\n\n",
        "50\na,b,c\n4,1,.5\n1,1,-.2\n.5,-.2,1",
        "50\n,a,b,c\na,4,1,.5\nb,1,1,-.2\nc,.5,-.2,1",
        "50;;\na;b;c\n4;;\n1;1;\n0,5;-0,2;1",
    ],
)
def test_covariance_files(text):
    found = read(text)
    assert (found.names, found.n_samples) == (("a", "b", "c"), 50)
    assert found.correlation.tolist() == [[1, 0.5, 0.25], [0.5, 1, -0.2], [0.25, -0.2, 1]]


def test_paths_and_standard_input(tmp_path, monkeypatch):
    (path := tmp_path / "my table.txt").write_bytes(FORMS["gzip"](MIXED))
    assert_same(prepare(path), prepare(MIXED))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert_same(prepare("-"), prepare(MIXED))
    for bad in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=re.escape(f"{bad}: The file cannot be read")):
            prepare(bad)


def test_damage_to_a_file_never_escapes_as_another_error():
    rng = np.random.default_rng(1)
    texts = [csv(MIXED[:14]), csv(NUMBERS[:14], sep=" "), csv(WORDS[:14], sep=";")]
    texts += ["/covariance\n50\na b c\n4\n1 1\n.5 -.2 1", "50\na\tb\n1\n.5\t1", "a,b\n1,2"]
    pieces = [*'",;\t \n\n#.-0e\0²٣', "NA", "inf", "1e999", ""]
    outcomes = set()
    for trial in range(1500):
        text = texts[trial % len(texts)]
        for _ in range(rng.integers(1, 5)):
            at = int(len(text) * rng.random() ** 2)
            text = text[:at] + pieces[rng.integers(len(pieces))] + text[at + rng.integers(6) :]
        try:
            outcomes.add(bool(np.isfinite(read(text).correlation).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
