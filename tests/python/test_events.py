import codecs
import io
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handoff._display.text import escape
from handoff._input.lines import Lines
from handoff._input.report import EventError, Report

KEYS = ["/home", "naïve café", "日本語", "😀", "ਪੰਜਾਬ", "/home"]
ENCODINGS = [
    ("utf-8", b""),
    ("utf-8", codecs.BOM_UTF8),
    ("utf-16-le", codecs.BOM_UTF16_LE),
    ("utf-16-be", codecs.BOM_UTF16_BE),
]


def read_events(source):
    return iter(Lines(source, Report()))


class Pipe:
    """Standard input that gives a few bytes at a time."""

    def __init__(self, data, size):
        self.buffer = self
        self.data = io.BytesIO(data)
        self.size = size

    def read1(self, limit):
        return self.data.read(min(limit, self.size))


def piped(data, size=1 << 20, into=None):
    keys = [] if into is None else into
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdin", Pipe(data, size))
        keys.extend(key for _, key in read_events("-"))
    return keys


@pytest.mark.parametrize(("encoding", "mark"), ENCODINGS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_give_the_same_keys(tmp_path, encoding, mark, ending):
    for last in ("", ending):
        data = mark + (ending + ending.join(KEYS) + last).encode(encoding)
        (tmp_path / "events").write_bytes(data)
        assert list(read_events(tmp_path / "events")) == list(enumerate(KEYS, 2))
        for size in (1, 2, 3, 7):
            assert piped(data, size) == KEYS


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.text(st.characters(codec="utf-8", exclude_characters="\r\n\0\x1a\ufeff")),
            st.sampled_from(["\n", "\r\n", "\r\r\n"]),
        )
    ),
    st.sampled_from(ENCODINGS),
    st.integers(1, 20),
)
def test_any_lines_survive_any_chunking(lines, form, size):
    encoding, mark = form
    data = mark + "".join(key + ending for key, ending in lines).encode(encoding)
    assert piped(data, size) == [key for key, _ in lines if key.strip(" \t")]


def test_blank_lines_are_skipped_and_all_else_is_part_of_a_key():
    keys = [" a", "a ", "a\tb", "\xa0", "a\u2028b", "a\x85b", "a\x0b\x0c\x1cb", "a\0b", "a\ufeff"]
    assert piped("\n\n \t\n".join(keys).encode()) == keys


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_with_byte_order_marks_can_be_joined(encoding):
    data = b"".join(text.encode(encoding) for text in ["a\n", "", "a\n", "\n", "a"])
    assert piped(data) == piped(data, 1) == ["a"] * 3


@pytest.mark.parametrize("data", [b"", b"\n", codecs.BOM_UTF8, codecs.BOM_UTF16_LE])
def test_empty_input_has_no_events(data):
    assert piped(data) == []


@pytest.mark.parametrize("size", [1, 2, 5, 1 << 20])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\r\n\r\nb\ncaf\xe9\nd\n", r"line 4: not UTF-8 \(bytes e9\)"),
        (b"a\rb\r\xff", "line 3: not UTF-8"),
        (b"a\nb\n\xe6\x97", "line 3: not UTF-8"),
        (b"\xff\xfea\0\n\0b\0\n\0\x00\xd8a\0", "line 3: not UTF-16LE"),
        (b"\xfe\xff\0a\0\n\0b\0\n\0", "line 3: not UTF-16BE"),
    ],
)
def test_undecodable_bytes_name_their_line(data, message, size):
    keys = []
    with pytest.raises(EventError, match=f"standard input, {message}"):
        piped(data, size, into=keys)
    assert keys == ["a", "b"]


def test_line_numbers_run_on_through_a_large_file(tmp_path):
    path = tmp_path / "log"
    path.write_bytes(b"key\r\n" * 100_000 + b"x" * 300_000 + b"\x80")
    with pytest.raises(EventError, match="log, line 100001: "):
        list(read_events(path))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", ["a", "/home\n/about\n", "дж\r\nщи\r\n", "\nਪੰਜਾਬ\n"])
def test_wide_encodings_without_a_mark_are_refused(encoding, text):
    for size in (1, 1 << 20):
        with pytest.raises(EventError, match="no byte order mark; save it as UTF-8"):
            piped(text.encode(encoding), size)


@pytest.mark.parametrize("encoding", ["utf-32-le", "utf-32-be"])
def test_utf32_is_refused_by_name(encoding):
    with pytest.raises(EventError, match="standard input is UTF-32"):
        piped("\ufeffa\n".encode(encoding), 1)


def test_a_line_is_given_before_the_next_is_read(monkeypatch):
    pipe = Pipe(b"a\nb\nc\n", 2)
    monkeypatch.setattr(sys, "stdin", pipe)
    events = read_events("-")
    assert (next(events), pipe.data.tell()) == ((1, "a"), 2)
    assert (next(events), pipe.data.tell()) == ((2, "b"), 4)


def test_input_that_is_not_there(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        list(read_events(tmp_path / "absent"))
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(EventError, match="closed"):
        list(read_events("-"))


def test_escape_spells_out_what_a_terminal_would_obey():
    assert escape("\x1b[2J\a\r\n\t\0\x7f\x9b") == r"\x1b[2J\x07\r\n\t\x00\x7f\x9b"
    assert escape("a\u202eb\u2028\udcff") == r"a\u202eb\u2028\udcff"
    readable = "C:\\naïve 日本語 👩\u200d💻 'quoted'"
    assert escape(readable) == readable
