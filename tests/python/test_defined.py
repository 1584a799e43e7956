"""Monoids that are defined in Python."""

import collections
import copy
import dataclasses
import operator
import pickle
import threading

import numpy as np
import pytest

import handoff
from handoff import Monoid, Replica
from handoff.monoids import Count, MapOf, Record, Window


def union(name="tags", **options):
    return Monoid(
        name, **{"zero": frozenset(), "plus": operator.or_, "join": operator.or_, **options}
    )


def test_it_runs_on_the_engine(gossip):
    tags = union(monotone=True)
    nodes = [Replica(tags, f"n{tier}", tier=tier) for tier in range(3)]
    for node, tag in zip(nodes, "abc", strict=True):
        node.add(frozenset(tag))
    gossip(*nodes)
    assert [(n.value, n.slots, n.tokens) for n in nodes] == [(frozenset("abc"), {}, {})] * 3
    assert repr(Replica(tags, "n", tier=1)) == (
        "<Replica of tags 'n' tier=1 value=frozenset() slots=0 tokens=0>"
    )


def test_its_methods():
    tags = union(of=lambda tag: frozenset([tag]), read=len)
    assert (tags.name, tags.zero, tags.monotone) == ("tags", frozenset(), False)
    assert tags.read(tags.plus(tags.of("a"), tags.join(tags.of("b"), tags.of("a")))) == 2
    assert repr(tags) == "<Monoid 'tags' zero=frozenset() monotone=False>"


def test_replicas_of_equal_monoids_mix():
    a, b = Replica(union(), "a"), Replica(union(), "b")
    b.add(frozenset("x"))
    a.merge(b)
    b.add(frozenset("y"))
    a.merge(b.view("a", 0))
    assert a.value == frozenset("xy")
    for twin in (
        Replica.from_bytes(a.to_bytes(), union()),
        pickle.loads(pickle.dumps(a)),
        copy.deepcopy(a),
    ):
        assert twin == a != b


def test_name_and_params_make_the_fingerprint():
    assert union(params={"k": 1, "s": {2, 10}}) == union(params={"s": {10, 2}, "k": 1})
    assert union(params={"k": 1}).signature == "tags(python,{'k':1})"
    others = [union("labels"), union(params=1), union(params="1"), union(params=(1,))]
    assert len({union(), *others}) == 5
    for other in others:
        with pytest.raises(handoff.MonoidMismatch):
            Replica(union()).merge(Replica(other))


def test_it_is_not_taken_for_a_cpp_monoid_of_the_same_name():
    count = Monoid("count", zero=0, plus=operator.add, join=max)
    with pytest.raises(handoff.MonoidMismatch):
        handoff.Counter().merge(Replica(count))


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"name": ""}, ValueError, "name"),
        ({"name": "a\x1b"}, ValueError, "name"),
        ({"name": 7}, TypeError, "name"),
        ({"plus": None}, TypeError, "plus must be a function"),
        ({"validate": 7}, TypeError, "validate must be a function"),
        ({"read": 7}, TypeError, "read must be a function"),
        ({"monotone": "no"}, TypeError, "True or False"),
        ({"encode": list}, TypeError, "both encode and decode"),
        ({"params": object()}, TypeError, "params must be plain data"),
        ({"zero": collections.UserList()}, TypeError, "UserList is not plain data.*encode="),
        ({"zero": np.array(["a"])}, TypeError, "dtype <U1 needs encode="),
        ({"in_place": 1}, TypeError, "in_place must be True or False"),
        ({"show": "x"}, TypeError, "show must be a function"),
        ({"value_type": 3}, TypeError, "value_type must be a type"),
        ({"value_type": dict[str, int]}, TypeError, "expected a mapping"),
        ({"value_type": set, "encode": list, "decode": set}, TypeError, "not all three"),
    ],
)
def test_bad_definitions(options, error, cause):
    with pytest.raises(error, match=cause):
        union(**options)


def test_the_zero_settles_the_type_of_equal_values():
    tags, peak = union(), Monoid("peak", zero=0.0, plus=max, join=max)
    assert tags.to_bytes({1}) == tags.to_bytes(frozenset({1}))
    assert peak.to_bytes(3) == peak.to_bytes(3.0)
    assert peak.to_bytes(False) == peak.to_bytes(-0.0) == peak.to_bytes(0.0)
    assert peak.to_bytes(2**60) == peak.to_bytes(2.0**60)
    for inexact in (2**53 + 1, 10**400):
        assert peak.plus(inexact, 0) == inexact


def merge_lists(x, y):
    """Changes both its arguments."""
    for key in list(y):
        x[key] = sorted({*x.get(key, []), *y.pop(key)})
    return x


@pytest.mark.parametrize("codec", [{}, {"encode": dict, "decode": dict}])
def test_nobody_can_reach_a_replicas_values(codec, gossip):
    zero, delta, seen = {}, {"k": [1]}, []

    def plus(x, y):
        seen.extend([x, y])
        return merge_lists(x, y)

    monoid = Monoid("lists", zero=zero, plus=plus, join=plus, **codec)
    root, client = Replica(monoid, "r"), Replica(monoid, "c", tier=1)
    client.add(delta)
    assert delta == {"k": [1]}
    for value in (zero, delta, client.value, client.own, monoid.zero, *seen):
        value.setdefault("k", []).append(666)
    gossip(root, client)
    assert root.value == client.value == {"k": [1]}
    assert Replica(monoid).value == {}


def test_a_pickle_holds_the_zero_as_it_was_defined():
    zero = set()
    tags = union(zero=zero)
    zero.add(1)
    assert pickle.loads(pickle.dumps(tags)).zero == set()


def test_an_operation_must_return_its_result():
    replica = Replica(union(zero=set(), plus=set.update))
    with pytest.raises(TypeError, match='plus of monoid "tags" returned None'):
        replica.add({1})
    assert replica.value == set()


@pytest.mark.parametrize("zero", [0, None])
def test_a_missing_return_is_noticed_for_immutable_values(zero):
    replica = Replica(Monoid("lost", zero=zero, plus=lambda x, y: None, join=lambda x, y: y))
    with pytest.raises(TypeError, match='plus of monoid "lost" returned None'):
        replica.add(1)
    assert replica.value == zero


def test_none_may_be_the_zero():
    def later(x, y):
        return max((item for item in (x, y) if item is not None), default=None)

    latest = Monoid("latest", zero=None, plus=later, join=later)
    assert latest.plus(None, None) is None
    assert handoff.check_laws(latest, ["a", "b"], cases=50).ok


def total(**options):
    return Monoid("total", zero=0, plus=operator.add, join=max, **options)


@pytest.mark.parametrize(
    ("monoid", "observe"),
    [
        (total(), lambda n: n),
        (MapOf(total()), lambda n: {"a": n}),
        (Window(Record(views=Count(), sum=total()), 2), lambda n: {1: {"sum": n}}),
    ],
    ids=["alone", "in a map", "in a window of records"],
)
def test_an_update_below_zero_is_refused(monoid, observe):
    replica = Replica(monoid)
    replica.add(monoid.of(observe(5)))
    before, bad = replica.to_bytes(), monoid.of(observe(-5))
    with pytest.raises(ValueError, match=r"must be at least zero.*-5"):
        replica.add(bad)
    assert replica.to_bytes() == before
    with pytest.raises(ValueError, match="must be at least zero"):
        handoff.simulate(monoid, events=[bad])


def require_even(x):
    if x % 2:
        raise ValueError("odd")


@pytest.mark.parametrize(
    ("validate", "cause"), [(require_even, "odd"), (lambda x: x % 2 == 0, '"total" refuses 3')]
)
def test_validate_sees_updates_and_what_peers_send(validate, cause):
    strict, lax = Replica(MapOf(total(validate=validate))), Replica(MapOf(total()))
    strict.add({"a": 2})
    lax.add({"a": 3})
    before = strict.to_bytes()
    with pytest.raises(ValueError, match=cause):
        strict.add({"a": 2, "b": 3})
    with pytest.raises(handoff.DecodeError, match=cause):
        strict.merge(lax.to_bytes())
    assert strict.to_bytes() == before


def test_validate_is_spared_the_zero():
    replica = Replica(total(validate=lambda x: x > 0))
    assert Replica.from_bytes(replica.to_bytes(), replica.monoid) == replica


def test_a_replica_prints_an_int_of_any_size():
    replica = Replica(total())
    replica.add(10**5000)
    assert "value=<16,610-bit int>" in repr(replica)


def test_an_exception_at_any_call_surfaces_and_changes_nothing():
    error = ValueError("mine")
    fuse = [-1]

    def fragile(function):
        def call(*arguments):
            fuse[0] -= 1
            if fuse[0] == 0:
                raise error
            return function(*arguments)

        return call

    functions = {"plus": operator.add, "join": max, "encode": str, "decode": int}
    monoid = Monoid("total", zero=0, **{name: fragile(f) for name, f in functions.items()})
    root, client = Replica(monoid, "r"), Replica(monoid, "c", tier=1)

    def survive(replica, step, argument):
        before = replica.to_bytes()
        for failures in range(100):
            fuse[0] = failures + 1
            try:
                step(argument)
            except ValueError as caught:
                assert caught is error  # noqa: PT017
                assert replica.to_bytes() == before
            else:
                break
        fuse[0] = -1
        return failures

    assert survive(client, client.add, 5) > 2
    for sender, receiver in [(client, root), (root, client)] * 2:
        assert survive(receiver, receiver.merge, sender.to_bytes()) > 2
    assert (root.value, client.value, client.tokens) == (5, 5, {})


@pytest.mark.parametrize(
    "use", [lambda r: r.add(frozenset("z")), lambda r: r.value, Replica.to_bytes, copy.copy]
)
def test_an_operation_cannot_use_its_replica(use):
    replica = Replica(union(plus=lambda x, y: use(replica)))
    with pytest.raises(handoff.Busy):
        replica.add(frozenset("a"))
    assert replica.value == frozenset()


def test_an_operation_cannot_change_the_replica_being_merged():
    merging = False
    tags = union(join=lambda x, y: other.merge(Replica(tags)) if merging else x | y)
    other = Replica(tags)
    other.add(frozenset("a"))
    merging = True
    with pytest.raises(handoff.Busy):
        Replica(tags).merge(other)
    assert other.value == frozenset("a")


def test_a_second_thread_is_refused_in_mid_step():
    entered, leave = threading.Event(), threading.Event()

    def plus(x, y):
        entered.set()
        leave.wait(60)
        return x | y

    replica = Replica(union(plus=plus))
    thread = threading.Thread(target=replica.add, args=[frozenset("a")])
    thread.start()
    assert entered.wait(60)
    with pytest.raises(handoff.Busy, match="lock"):
        replica.add(frozenset("b"))
    leave.set()
    thread.join()
    assert replica.value == frozenset("a")


@dataclasses.dataclass
class Peak:
    height: int


class BarePeak:
    def __init__(self, height):
        self.height = height


@pytest.mark.parametrize("kind", [Peak, BarePeak])
def test_other_types_give_encode_and_decode(kind, gossip):
    def higher(x, y):
        return kind(max(x.height, y.height))

    peak = Monoid(
        "peak", zero=kind(0), plus=higher, join=higher, encode=vars, decode=lambda d: kind(**d)
    )
    root, client = Replica(peak, "r"), Replica(peak, "c", tier=1)
    client.add(kind(7))
    gossip(root, client)
    assert (type(root.value), root.value.height, root.slots) == (kind, 7, {})


def test_arrays_are_compared_by_their_encoding(gossip):
    vector = Monoid(
        "vector",
        zero=np.zeros(2, int),
        plus=np.add,
        join=np.maximum,
        encode=np.ndarray.tolist,
        decode=np.array,
    )
    root, client = Replica(vector, "r"), Replica(vector, "c", tier=1)
    client.add(np.array([1, 2]))
    gossip(root, client)
    assert (root.value.tolist(), root.slots) == ([1, 2], {})


def test_equal_replaces_the_comparison():
    tags = union(equal=lambda x, y: {t.lower() for t in x} == {t.lower() for t in y})
    a, b = Replica(tags, "n"), Replica(tags, "n")
    a.add(frozenset("a"))
    b.add(frozenset("A"))
    assert a == b


def test_a_value_that_could_not_be_sent_is_refused_at_once():
    replica = Replica(union(encode=sorted, decode=frozenset))
    with pytest.raises(TypeError, match="complex is not plain data"):
        replica.add(frozenset([1j]))
    assert replica.value == frozenset()


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_decoding_validates_each_value_once(depth):
    seen = []
    monoid, value = handoff.Monoid("peak", zero=0, plus=max, join=max, validate=seen.append), 7
    for wrap, key in [
        (handoff.monoids.MapOf, "k"),
        (lambda inner: handoff.monoids.Window(inner, 2), 1),
        (lambda inner: handoff.monoids.Record(k=inner), "k"),
    ][:depth]:
        monoid, value = wrap(monoid), {key: value}
    data = monoid.to_bytes(monoid.of(value))
    seen.clear()
    monoid.from_bytes(data)
    assert seen == [7]


def add_heights(x, y):
    return BarePeak(x.height + y.height)


@pytest.mark.parametrize(
    ("monoid", "good", "bad"),
    [
        (total(encode=int, decode=int), 2, 2.5),
        (MapOf(total(encode=int, decode=int)), {"a": 2}, {"a": 1, "b": 2.5}),
        (total(encode=lambda n: n % 256, decode=int), 200, 100),
        (union(encode=lambda x: sorted(map(str, x)), decode=frozenset), {"a"}, {1}),
        (
            Monoid(
                "vector",
                zero=np.zeros(1),
                plus=np.add,
                join=np.maximum,
                encode=lambda x: x.astype(int).tolist(),
                decode=np.array,
            ),
            np.array([2.0]),
            np.array([2.5]),
        ),
        (
            Monoid(
                "bare",
                zero=BarePeak(0),
                plus=add_heights,
                join=lambda x, y: BarePeak(max(x.height, y.height)),
                encode=lambda x: int(x.height),
                decode=BarePeak,
            ),
            BarePeak(2),
            BarePeak(2.5),
        ),
    ],
    ids=["alone", "in a map", "only the sum", "another type", "an array", "without =="],
)
def test_an_update_that_does_not_survive_its_encoding_is_refused(monoid, good, bad):
    replica = Replica(monoid)
    replica.add(good)
    before = replica.to_bytes()
    with pytest.raises(ValueError, match=r"does not survive its encode and decode.*comes back as"):
        replica.add(bad)
    assert replica.to_bytes() == before


@pytest.mark.parametrize(
    "batch",
    [
        lambda: total().of_many([5, -1]),
        lambda: total().of_many(np.array([5, -1])),
        lambda: MapOf(total()).of_many([{"k": 5}, {"k": -1}]),
        lambda: MapOf(total()).of_frame({"key": ["k", "k"], "value": [5, -1]}, by="key"),
    ],
)
def test_a_batch_does_not_hide_a_row_below_zero(batch):
    with pytest.raises(ValueError, match=r"row 1.*must be at least zero"):
        batch()


def ints(decode=np.array):
    return Monoid(
        "ints",
        zero=np.zeros(2, int),
        plus=operator.add,
        join=np.maximum,
        encode=lambda x: [int(n) for n in x],
        decode=decode,
    )


@pytest.mark.parametrize(
    "update", [np.array([True, False]), np.array([200, 1], "u1"), np.array([99, 1], "u1"), [1, 2]]
)
def test_a_narrower_update_sums_as_it_does_on_other_nodes(update):
    alone, keyed = Replica(ints()), Replica(MapOf(ints()))
    for _ in range(3):
        alone.add(update)
        keyed.add({"k": update})
    assert alone.value.tolist() == keyed.value["k"].tolist() == [3 * int(n) for n in update]


@pytest.mark.filterwarnings("error")
def test_a_narrow_scalar_does_not_wrap_a_sum_that_is_sent_as_an_int():
    replica = Replica(total(encode=int, decode=int))
    for _ in range(3):
        replica.add(np.uint8(200))
    assert replica.value == 600


@pytest.mark.parametrize(
    ("monoid", "update"), [(ints(), [1.5, 2]), (ints(lambda x: np.array(x, "u1")), [200, 1])]
)
def test_numbers_that_come_back_rounded_or_narrower_are_refused(monoid, update):
    for given in (update, np.array(update)):
        with pytest.raises(ValueError, match="does not survive"):
            Replica(monoid).add(given)


def test_an_array_that_is_all_masked_equals_itself():
    def highest(x, y):
        return np.ma.stack([x, y]).max(0)

    peaks = Monoid(
        "peaks",
        zero=np.ma.masked_all(2),
        plus=highest,
        join=highest,
        encode=lambda x: x.tolist(),
        decode=lambda x: np.ma.masked_invalid(np.array(x, float)),
    )
    replica = Replica(peaks)
    replica.add(peaks.zero)
    replica.add(np.ma.array([1.0, 2.0], mask=[False, True]))
    assert replica.value.tolist() == [1.0, None]


def test_the_checker_reports_what_an_update_is_refused_for():
    lossy = total(encode=int, decode=int)
    report = handoff.check_laws(lossy, [1, 2.5], cases=20)
    assert report.result("bytes_round_trip").counterexample == (2.5,)
    with pytest.raises(ValueError, match=r"2\.5 comes back as 2"):
        Replica(lossy).add(2.5)
