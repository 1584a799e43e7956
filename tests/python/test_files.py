"""Logs, JSON and tables as they are found, through `add` and `simulate` alike."""

import bz2
import csv
import gzip
import io
import json
import lzma
import shlex
import sys
from collections import Counter
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import PATIENCE

import handoff
from handoff._input import lines
from handoff._input.numbers import SheetNumbers
from handoff._input.report import Report
from handoff._input.rows import Choice
from handoff._input.table import Dialect, read_table
from handoff.monoids import (
    Count,
    DecimalSum,
    Histogram,
    HyperLogLog,
    Latest,
    MapOf,
    Max,
    Once,
    Record,
    Resettable,
    SetUnion,
    TopK,
    Window,
)

KEYS = handoff.CounterMap
PAGES = MapOf(Record(views=Count(), user=HyperLogLog(), ms=Max()))
MEAN = handoff.Monoid(
    "mean",
    zero=(0, 0),
    plus=lambda x, y: (x[0] + y[0], x[1] + y[1]),
    join=lambda x, y: tuple(map(max, x, y)),
    of=lambda number: (number, 1),
    read=lambda x: x[0] / x[1],
)


@pytest.fixture(params=["add", "simulate"])
def count(request, command, start_root, tmp_path, monkeypatch):
    """Gives a file to the command. Returns its status, the value and what it said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(kind, data, options="--events", name="input"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        monkeypatch.setattr(handoff, "tested", kind, raising=False)
        flag, *words = shlex.split(options)
        words = [flag, name, *words, "--type", "handoff:tested"]
        if request.param == "simulate":
            status, out, err = command("simulate", *words, "--json", "--clients=2", "--duration=1")
            return status, json.loads(out)["value"] if out else None, err
        server = ["--server", start_root(kind), "--timeout", PATIENCE]
        status, _, err = command("add", *server, *words)
        value = json.loads(command("get", *server, "--json", "--type", "handoff:tested")[1])
        return status, value if status == 0 else None, err

    return run


LOG = b"/a\n/b\n/a\n"
LOGS = {
    "gzip": gzip.compress(LOG),
    "gzip, joined": gzip.compress(LOG[:4]) + gzip.compress(LOG[4:]) + b"\0" * 9,
    "gzip of UTF-16": gzip.compress(LOG.decode().encode("utf-16")),
    "bzip2": bz2.compress(LOG),
    "xz": lzma.compress(LOG),
    "one NUL first": b"\0" + LOG,
    "many NULs first": b"\0" * 300_000 + LOG,
    "truncated and compressed": gzip.compress(b"\0" * 5000 + LOG),
    "NULs between lines": b"/a\n" + b"\0" * 200_000 + b"/b\n/a\n" + b"\0" * 100,
    "CR CR LF": LOG.replace(b"\n", b"\r\r\n"),
    "CR": LOG.replace(b"\n", b"\r"),
    "Ctrl-Z": LOG + b"\x1a",
}


@pytest.mark.parametrize("form", LOGS)
def test_a_log_gives_the_clean_files_result(count, form):
    assert count(KEYS, LOGS[form]) == (0, {"/a": 2, "/b": 1}, "")


def test_a_log_that_was_rotated_by_truncation(count):
    assert count(KEYS, b"\0" * 100 + b"GET /\n" * 600) == (0, {"GET /": 600}, "")


@pytest.mark.parametrize("text", ["a\rb\nc\n", "c\na\rb\n", "c\r\na\rb\r\n"])
def test_a_cr_inside_a_line_is_part_of_its_key(count, text):
    assert count(KEYS, text) == (0, {"a\rb": 1, "c": 1}, "")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(LOG * 100)[:-12], "damaged or unfinished gzip file"),
        (lzma.compress(LOG)[:30] + b"x" * 40, "damaged or unfinished xz file"),
        (b"PK\x03\x04\x14\0\0\0", "save the sheet as CSV"),
        (gzip.compress(b"log".ljust(257, b"\0") + b"ustar  \0" + LOG), "is a tar archive"),
        (b"/a\n/" + b"\0" * 50 + b"/b\n", "line 2: it has a run of NUL bytes"),
        (b"/a\ncaf\xe9\n", "line 2: not UTF-8 (bytes e9)"),
    ],
    ids=["gzip", "xz", "xlsx", "tar", "hole", "Latin-1"],
)
def test_what_is_no_text_is_named(count, data, cause):
    status, _, said = count(KEYS, data)
    assert (status, cause in said) == (1, True), said


def test_another_encoding_can_be_named(count):
    assert count(KEYS, b"caf\xe9\n\x80\n", "--events --encoding cp1252")[1] == {"café": 1, "€": 1}
    assert count(KEYS, "é\n".encode("utf-16-le"), "--events --encoding utf-16")[1] == {"é": 1}


def test_bad_lines_can_be_skipped_and_are_reported(count, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_CHARACTERS", 100_000)
    data = b"1\n\xe9\n\n2\n" + b"9" * 300_000 + b"\nthree\n-1\n4"
    status, value, said = count(handoff.Counter, data, "--events --skip-bad")
    assert (status, value) == (0, 7)
    assert said.endswith("skipped 4 bad lines: 2, 5, 6, 7\n")
    for cause in ("line 2: not UTF-8", "line 5: over 100,000 characters", "line 6, 'three'"):
        assert cause in said


def test_a_key_that_is_too_long_for_a_server_can_be_skipped(command, start_root, tmp_path):
    server = ["--server", start_root(KEYS)]
    (tmp_path / "log").write_text("a\n" + "x" * 5000 + "\nb\n")
    status, _, said = command("add", *server, "--events", tmp_path / "log", "--skip-bad")
    assert (status, said.endswith("1 bad line: 2\n")) == (0, True)
    assert command("get", *server)[1] == "a\t1\nb\t1\n"


def test_a_report_of_many_skips_is_short(count):
    _, value, said = count(handoff.Counter, "x\n" * 1000 + "1", "--events --skip-bad")
    assert (value, said.count("\n")) == (1, 11)
    assert said.endswith(" 99, 100 and 900 more\n")


@pytest.mark.parametrize(
    ("text", "name", "warning"),
    [
        ("path,n\n/a,1\n/b,2\n", "input", "--table FILE --key"),
        ("path\tuser\n/a\tann\n", "input", "--table FILE --key"),
        ("name\nann\n", "people.CSV", "--table FILE --key"),
        ("/a\t12\n/b\t3\n", "input", "the output of `handoff get`"),
        ('["a"]', "keys.json", "looks like JSON"),
        ('{"path": "/"}', "input", "looks like JSON"),
        ("x" * 253 + "\nNeustar Inc\n", "input", None),
        ("Smith, Ann\nJones, Bo\n", "input", None),
        ("a,b\nc\n1,2,3\n", "input", None),
        ("GET\t200\nGET\t200\n", "input", None),
        ("1,2\n3,4\n", "input", None),
    ],
)
def test_a_table_that_is_given_as_keys_is_pointed_out(count, text, name, warning):
    status, value, said = count(KEYS, text, name=name)
    assert (status, value) == (0, Counter(text.splitlines()))
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (handoff.Counter, '1.0\n"2"\n3e0\n', 6),
        (handoff.PNCounter, '[1, "-3", 1.0]', -1),
        (Count(), "9007199254740993.0", 9007199254740993),
        (MapOf(Count()), '{"a": 1.0}\n{"a": "1", "b": null}', {"a": 2}),
        (MapOf(handoff.Counter), '{"a": "2"}', {"a": 2}),
        (MapOf(Count()), '[{"a": 1}, {"a": 2}]\n', {"a": 3}),
        (MapOf(Count()), '[{"a": 1},\n{"a": 2}]\n', {"a": 3}),
        (MapOf(Count()), json.dumps([{"a": 1}, {"a": 2}], indent=1), {"a": 3}),
        (MapOf(Count()), json.dumps({"a": 1}, indent=1) * 3, {"a": 3}),
        (MapOf(Count(), key=(str, int)), '[[["a", 1], 2]]', [[["a", 1], 2]]),
        (MapOf(Count(), key=(str, int)), '[\n[["a", 1], 2]\n]', [[["a", 1], 2]]),
        (TopK(2), '["5", "7"]', [[5, "7"]]),
        (TopK(2), '[[5, "a"], [6, "b"]]', [[6, "b"], [5, "a"]]),
        (SetUnion(), '"007"', ["007"]),
        (MEAN, '"3"\n5', 4),
        (Resettable(MapOf(Count())), '{"a": "1"}', {"a": 1}),
        (
            PAGES,
            '{"/": {"views": "1", "user": "7", "ms": null}}\n{"/": {"ms": "2.5"}}',
            {"/": {"views": 1, "user": 1, "ms": 2.5}},
        ),
    ],
)
def test_json_as_exports_write_it(count, kind, text, value):
    assert count(kind, text) == (0, value, "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"a": 1.5}', "line 1, "),
        ('{"a": "one"}', "expected a number, not 'one'"),
        ('{"a": true}', "not bool"),
        ('{"a": 1e999999999999999999999}', "out of range"),
        ('[{"a": 1}, {"a": -1}]', "item 2, "),
        ('[\n{"a": 1},\n{"a": 2}\n{"a": 3}]', "line 4: expected JSON"),
    ],
)
def test_bad_json_is_named(count, text, cause):
    status, _, said = count(MapOf(Count()), text)
    assert (status, cause in said) == (1, True), said


def test_a_first_line_that_breaks_off_can_be_skipped(count):
    assert count(MapOf(Count()), '{"a": 1,\n{"a": 2}', "--events --skip-bad")[:2] == (0, {"a": 2})


TABLE = 'path,n,note\n/a,1000,x\n"/b,c",2,"two\nlines"\n/a,3,\n'
TABLES = {
    "plain": TABLE,
    "Excel's UTF-8": "\ufeff" + TABLE.replace("\n", "\r\n"),
    "Excel's Unicode text": 'path\tn\r\n/a\t1003\r\n"/b,c"\t2\r\n'.encode("utf-16"),
    "old Mac": 'path,n\r/a,1003\r"/b,c",2\r',
    "semicolons": "path;n\n/a;1 000,0\n/b,c;2\n/a;3\n",
    "sep=": "sep=|\npath|n\n/a|1003\n/b,c|2\n",
    "a title, and empty rows": 'Hits, by page\n,,\n\npath,n,\n,,\n/a,1003,\n"/b,c",2,\n,,\n',
    "padded": 'Path , N\n/a , 1003\n "/b,c", 2\n',
    "joined": '\ufeffpath,n\n/a,1003\n\ufeffpath,n\n"/b,c",2\n',
    "formatted": 'path,n\n"/b,c",2.0\n/a,"1,000"\n/a,3E+0\n/c,N/A\n/c,\n',
    "Latin-1 in another column": b'path,n,caf\xe9\n/a,1003,\xe9\n"/b,c",2,\n',
    "a break in a name": '"first\nnote",path,n\n,/a,1003\n,"/b,c",2\n',
    "compressed": gzip.compress(TABLE.encode()),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_the_clean_files_result(count, form):
    result = count(KEYS, TABLES[form], "--table --key path --amount n")
    assert result == (0, {"/a": 1003, "/b,c": 2}, "")


DAYS = Window(Count(), size=10**5, step=86400)


@pytest.mark.parametrize(
    ("kind", "options", "value"),
    [
        (KEYS, "--key user", {"007": 2, "bo": 1}),
        (handoff.Counter, "", 3),
        (handoff.PNCounter, "--amount code", 804),
        (MapOf(Count(), key=(str, int)), "--key path code", [[["/", 200], 2], [["/x", 404], 1]]),
        (MapOf(MapOf(Count())), "--key path --key user", {"/": {"007": 2}, "/x": {"bo": 1}}),
        (Once(Count()), "--key user --amount code", 604),
        (DecimalSum(), "--amount ms", "13.25"),
        (SetUnion(), "--amount user", ["007", "bo"]),
        (TopK(1), "--amount ms,user", [[12.5, "007"]]),
        (Latest(), "--amount day,user", "bo"),
        (MEAN, "--amount code", 268),
        (Record(all=Count(), by=MapOf(Count())), "--field all=1 by=", {"all": 3, "by": {}}),
        (Record(a=Record(b=Max())), "--field a.b=ms", {"a": {"b": 12.5}}),
        (
            PAGES,
            "--key path --field views=1",
            {"/": {"views": 2, "user": 1, "ms": 12.5}, "/x": {"views": 1, "user": 1, "ms": 0.75}},
        ),
    ],
)
def test_columns_feed_any_type(count, kind, options, value):
    table = "path,code,user,ms,day\n/,200,007,12.5,1970-01-02\n/,200,007,,1970-01-02T05:00Z\n"
    table += "/x,404,bo,0.75,1970-01-03 00:00\n"
    assert count(kind, table, f"--table {options}") == (0, value, "")


def test_a_window_takes_times(count):
    table = "day\n1970-01-02\n1970-01-02T23:00-02:00\n2\n"
    assert count(DAYS, table, "--table --key day")[1]["buckets"] == {"1": 1, "2": 2}
    assert "expected a time such as" in count(DAYS, "day\n01/02/1970", "--table --key day")[2]


def test_the_output_of_get_is_a_table_without_a_header(count):
    options = "--table --no-header --no-quotes --key A --amount B"
    assert count(KEYS, '"x\t1\n12"\t2\n', options)[1] == {'"x': 1, '12"': 2}
    assert count(KEYS, "/a,b,c\t12\n/b\t3\n", options) == (0, {"/a,b,c": 12, "/b": 3}, "")


def test_rows_of_totals_and_without_keys_are_left_out_aloud(count):
    table = "k,n\na,1\nb,2\nTotal,3\n,4\nTotal,1\n"
    status, value, said = count(KEYS, table, "--table --key k --amount n")
    assert (status, value) == (0, {"a": 1, "b": 2, "Total": 1})
    assert ("line 4 sums the rows above" in said, "1 row with an empty key" in said) == (True, True)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("page,n\n/a,1\n", "has no column 'k'. Line 1 has: 'page', 'n'"),
        ("k,n,n\na,1,2\n", "several columns are named 'n'"),
        ("k,n\na,b,1\n", "line 2: it has 3 cells, and the first row has 2; quote"),
        ("k,n\na\n", "line 2: it has 1 cell"),
        ('k,n\n"a,1\nb,2\n', "lines 2 to 4: a quote is not closed"),
        ('k,n\na,"1,234"\n', "'1,234' may be 1234 or 1.234: give --decimal"),
        ("k;n\na;1.000\n", "'1.000' may be 1 or 1000"),
        ("k\tn\na\t12.000\n", "'12.000' may be 12 or 12000"),
        ("k,n\na,5%\n", "column 'n': expected a number, not '5%'"),
        (b"k,n\n\xe9,1\n", "line 2: not UTF-8 (bytes e9)"),
    ],
)
def test_a_table_that_is_not_clear_is_refused(count, table, cause):
    status, _, said = count(KEYS, table, "--table --key k --amount n")
    assert (status, cause in said) == (1, True), said


def test_bad_rows_can_be_skipped(count):
    table = b'k,n\na,1\n"b"c,1\n"x\ny",one\n\xe9,1\na,1.000\n'
    status, value, said = count(KEYS, table, "--table --key k --amount n --skip-bad --decimal ,")
    assert (status, value, said.endswith("3 bad lines: 3, 4, 6\n")) == (0, {"a": 1001}, True)


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        (KEYS, "--table", "needs a further --key"),
        (KEYS, "--table --key a b", "--key names 'b', but"),
        (KEYS, "--events --key a", "--key needs --table"),
        (KEYS, "--table --key a --events x", "not both"),
        (PAGES, "--table --key a --amount n", "give --field"),
        (PAGES, "--table --key a --field view=1", "no such field"),
        (PAGES, "--table --key a --field views", "NAME=COLUMN"),
        (Max(), "--table", "needs --amount"),
        (KEYS, "--events --encoding zip", "unknown encoding"),
    ],
)
def test_options_that_do_not_suit_the_type_are_wrong_usage(count, kind, options, cause):
    status, _, said = count(kind, "a,b,n\n", options)
    assert (status, cause in said) == (2, True), said


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,234.50", "1234.5"),
        ("1.234,5 €", "1234.5"),
        ("(12)", "-12"),
        ("−0,5", "-0.5"),
        ("-$3", "-3"),
        ("1'234'567", "1234567"),
        ("12,34,567", "1234567"),
        ("0,125", "0.125"),
        ("1.234", "1.234"),
        (".5", "0.5"),
    ],
)
def test_numbers_as_spreadsheets_show_them(text, number):
    assert SheetNumbers(None, ",")(text) == Decimal(number)


@pytest.mark.parametrize("text", ["1,2,3", "1.2.3", "1 2", "(1", "--1", ".", "1_000", "٣", "inf"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="expected a number"):
        SheetNumbers(None, ",")(text)


@given(
    st.lists(st.tuples(st.text('ab ,;\t"\n|é', min_size=1), st.integers(1, 10**12))),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_table_that_csv_writes_is_read_back(rows, delimiter, quoting):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, quoting=quoting).writerows([("k", "n"), *rows])
    source = lines.Lines(io.BytesIO(file.getvalue().encode()), Report())
    events = read_table(source, KEYS, Choice(["k"], "n"), Dialect())
    assert [event for _, event in events] == [{key: n} for key, n in rows]


@pytest.mark.parametrize(
    ("rows", "total", "warning"),
    [
        ("East,1\nEast,2\nEast Total,3\nWest,9\nWest Total,9\nGrand Total,12", 12, "line 7 sums"),
        ("East,5\nTotal,5", 5, "line 3 sums"),
        ("East,5\nTotal,6", 11, "line 3 looks like a row of totals, but is counted"),
        ("a,1\nb,1\nsum,2\nDisk Total,4\nc,0,total", 8, ""),
    ],
)
def test_subtotals_are_left_out_and_other_rows_are_not(count, rows, total, warning):
    _, value, said = count(handoff.Counter, f"area,n,note\n{rows}", "--table --amount n")
    assert (value, warning in said, bool(said)) == (total, True, bool(warning))


@pytest.mark.parametrize(
    ("table", "value"),
    [
        ("Word\n\nword;n\na;1\n", {"a": 1}),
        ("word, n\na, 1\nword, n\n", {"a": 1}),
        ("word\na\nword\n", {"a": 1, "word": 1}),
    ],
)
def test_only_the_header_is_taken_for_it(count, table, value):
    assert count(KEYS, table, "--table --key word")[:2] == (0, value)


def test_a_cell_is_not_read_in_two_ways(count):
    assert "was taken for" in count(DecimalSum(), "n\tm\n1.200\n3,50\n", "--table --amount n")[2]
    assert "no column '2025'" in count(Count(), "2023,2024\n1,2\n", "--table --amount 2025")[2]
    greatest = handoff.Monoid("greatest", zero=None, plus=greater, join=greater)
    assert count(greatest, "n\n9\n10\n", "--table --amount n")[1] == 10
    minutes = Window(Histogram([1]), 5, 60)
    assert "may be a bucket that has expired" in count(minutes, '{"5": 3}')[2]


def greater(x, y):
    return y if x is None else x if y is None else max(x, y)
