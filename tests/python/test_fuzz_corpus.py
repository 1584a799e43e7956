import runpy
from pathlib import Path

import pytest

import handoff

CORPUS = Path(__file__).resolve().parents[1] / "fuzz" / "corpus" / "plain-data.txt"


def test_plain_data_is_refused_or_has_one_encoding():
    codec = handoff.Monoid("any", zero=None, plus=max, join=max)
    refused = 0
    lines = CORPUS.read_text().splitlines()
    for line in lines:
        data = bytes.fromhex(line.partition("#")[0])
        try:
            value = codec.from_bytes(data)
        except handoff.DecodeError:
            refused += 1
        else:
            assert codec.to_bytes(value) == data
    assert 0 < refused < len(lines)


@pytest.mark.parametrize("target", ["events", "export", "request", "table"])
def test_the_parsers_pass_their_own_checks(target):
    feed = runpy.run_path(CORPUS.parents[1] / "parsers.py")["feed"]
    lines = CORPUS.with_name(f"{target}.txt").read_text().splitlines()
    assert len(lines) > 5
    for line in lines:
        feed(target, bytes.fromhex(line.partition("#")[0]))
