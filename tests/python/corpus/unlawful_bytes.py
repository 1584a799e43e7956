"""Unlawful monoids whose operations are right, and whose `encode` or `decode` is not."""

import json
import struct
from datetime import datetime
from operator import add, or_

from .shared import by_key, entry, names


def pack_ids(ids):
    return bytes([len(ids) & 0xFF]) + struct.pack(f">{len(ids)}q", *sorted(ids))


def unpack_ids(data):
    return frozenset(struct.unpack_from(f">{data[0]}q", data, 1))


ENTRIES = [
    entry(
        "packed_in_32_bits",
        "A sum that is encoded by struct as 32 bits.",
        zero=0,
        plus=add,
        join=max,
        samples=[1, 2, 7],
        encode=lambda n: struct.pack(">I", n),
        decode=lambda data: struct.unpack(">I", data)[0],
        breaks=("bytes_round_trip", lambda: (2**32,)),
    ),
    entry(
        "printed_with_g",
        "A sum that is encoded as text of six digits.",
        zero=0,
        plus=add,
        join=max,
        samples=[1, 2, 7],
        encode=lambda n: f"{n:g}",
        decode=lambda text: int(float(text)),
        breaks=("bytes_round_trip", lambda: (1_234_567,)),
    ),
    entry(
        "length_in_one_byte",
        "A set of ids whose encoding has one byte for their number.",
        zero=frozenset(),
        merge=or_,
        encode=pack_ids,
        decode=unpack_ids,
        samples=[frozenset({1}), frozenset({2, 9}), frozenset({4})],
        breaks=("bytes_round_trip", lambda: (frozenset(range(256)),)),
    ),
    entry(
        "separator_in_a_tag",
        "A set of tags that is encoded with commas between them.",
        zero=frozenset(),
        merge=or_,
        encode=lambda tags: ",".join(sorted(tags)),
        decode=lambda text: frozenset(text.split(",") if text else ()),
        samples=[frozenset({"red"}), frozenset({"big", "old"})],
        breaks=("bytes_round_trip", lambda: (frozenset({"Paris, Texas"}),)),
    ),
    entry(
        "time_without_microseconds",
        "The latest time, encoded in whole seconds.",
        zero=datetime(2000, 1, 1),
        merge=max,
        encode=lambda time: time.isoformat(timespec="seconds"),
        decode=datetime.fromisoformat,
        samples=[datetime(2024, 5, 1, 12), datetime(2024, 6, 2, 8, 30)],
        breaks=("bytes_round_trip", lambda: (datetime(2024, 5, 1, microsecond=500),)),
    ),
    entry(
        "json_in_order_of_arrival",
        "Counts that are encoded as JSON, with keys unsorted.",
        zero={},
        plus=by_key(add),
        join=by_key(max),
        encode=json.dumps,
        decode=json.loads,
        samples=[{"a": 1}, {"b": 2}],
        breaks=("canonical_bytes", lambda: ({"a": 1, "b": 2}, {"b": 2, "a": 1})),
    ),
    entry(
        "encodes_the_first_1000",
        "A set of names of which only 1,000 are encoded.",
        zero=frozenset(),
        merge=or_,
        encode=lambda members: sorted(members)[:1000],
        decode=frozenset,
        samples=[frozenset({"ann"}), frozenset({"bob", "cy"})],
        breaks=("bytes_round_trip", lambda: (frozenset(names(1001)),)),
    ),
]
