"""Python monoids whose functions change their first argument."""

import copy
import operator
import random
import threading
from collections import Counter

import pytest

import handoff
from handoff import Monoid, Replica
from handoff.monoids import MapOf

LARGE = Counter({f"word{n}": 1 for n in range(300)})


def bag(plus=operator.iadd, **options):
    return Monoid(
        "bag", zero=Counter(), plus=plus, join=operator.ior, in_place=True, monotone=True, **options
    )


@pytest.mark.parametrize(
    "options", [{}, {"plus": Counter.update, "encode": dict, "decode": Counter}]
)
def test_copies_reads_and_merges_count_each_update_once(options, gossip):
    monoid, chance = bag(**options), random.Random(1)
    root, client = Replica(monoid, "r"), Replica(monoid, "c", tier=1)
    client.add(LARGE)
    expected, kept = LARGE.copy(), []
    for step in range(200):
        update = Counter({f"word{chance.randrange(400)}": step + 1})
        chance.choice([root, client]).add(update)
        assert list(update.values()) == [step + 1]
        expected += update
        update.clear()
        if step % 70 == 0:
            gossip(root, client)
        if step % 45 == 0:
            kept.append((copy.copy(client), client.value, client.to_bytes()))
    gossip(root, client)
    assert root.value == client.value == expected
    for twin, value, data in kept:
        assert twin.value == value == Replica.from_bytes(data, monoid).value


def test_a_copy_does_not_see_later_updates():
    replica = Replica(bag())
    replica.add(LARGE)
    replica.add(Counter("a"))
    twin = copy.copy(replica)
    replica.add(Counter("b"))
    twin.add(Counter("c"))
    assert (twin.value - LARGE, replica.value - LARGE) == (Counter("ac"), Counter("ab"))


@pytest.mark.parametrize("holder", ["replica", "map", "client"])
def test_the_work_follows_the_updates_and_not_the_value(holder):
    visited = []

    def plus(x, y):
        visited.append(len(x) + len(y))
        return operator.iadd(x, y)

    monoid, wrap = (
        (MapOf(bag(plus)), lambda x: {"k": x}) if holder == "map" else (bag(plus), Counter)
    )
    large = Counter(range(2000))
    target = handoff.Node(monoid, "c", tier=1) if holder == "client" else Replica(monoid)
    target.add(wrap(large))
    visited.clear()
    for key in range(1000):
        target.add(wrap(Counter([key])))
    assert target.own == wrap(large + Counter(range(1000)))
    assert sum(visited) < 50 * 1000


def test_a_plus_that_fails_half_way_changes_nothing():
    def plus(x, y):
        x.update(y)
        if "bad" in y:
            raise ValueError("mine")

    for start in (Counter("a"), LARGE):
        replica = Replica(bag(plus))
        replica.add(start)
        replica.add(Counter("b"))
        with pytest.raises(ValueError, match="mine"):
            replica.add(Counter(["c", "bad"]))
        assert replica.value == replica.own == start + Counter("b")


def test_updates_go_on_waiting_if_their_sum_fails():
    failing = False

    def plus(x, y):
        x.update(y)
        if failing:
            raise MemoryError

    replica = Replica(bag(plus))
    for update in (LARGE, Counter("a"), Counter("ab"), Counter("c")):
        replica.add(update)
    failing = True
    with pytest.raises(MemoryError):
        replica.to_bytes()
    failing = False
    assert replica.value == replica.own == LARGE + Counter("aabc")


def test_two_threads_may_read_at_once():
    both = None

    def plus(x, y):
        if both and len(x) >= len(LARGE):
            both.wait(60)
        x.update(y)

    replica, reads = Replica(bag(plus)), []
    replica.add(LARGE)
    replica.add(Counter("a"))
    both = threading.Barrier(2)
    thread = threading.Thread(target=lambda: reads.append(replica.value))
    thread.start()
    reads.append(replica.value)
    thread.join()
    assert [*reads, replica.value] == [LARGE + Counter("a")] * 3


@pytest.mark.parametrize("nested", [False, True])
def test_a_plus_that_neither_changes_nor_returns_is_refused(nested):
    monoid = bag(lambda x, y: None)
    add = Replica(MapOf(monoid) if nested else monoid).add
    with pytest.raises(TypeError, match="lost an update"):  # noqa: PT012
        for letter in "ab":
            add({"k": Counter(letter)} if nested else Counter(letter))


def test_methods_leave_their_arguments_alone():
    monoid, x, y = bag(), Counter("aa"), Counter("ab")
    assert (monoid.plus(x, y), monoid.join(x, y)) == (Counter("aaab"), Counter("aab"))
    assert (x, y, monoid.zero) == (Counter("aa"), Counter("ab"), Counter())


def test_the_checker_lets_only_the_first_argument_change():
    def greedy(x, y):
        x.update(y)
        y.clear()

    options = {"cases": 20, "simulations": 1, "steps": 30}
    assert handoff.check_laws(MapOf(bag()), [{"k": Counter("a")}, {"k": Counter("b")}], **options)
    report = handoff.check_laws(bag(greedy), [Counter("a"), Counter("b")], **options)
    assert [failure.law for failure in report.failures] == ["no_mutation"]
    assert "y after plus" in report.text
    assert "in_place" not in report.text
    undeclared = Monoid("bag", zero=Counter(), plus=operator.iadd, join=operator.ior)
    assert "in_place=True" in handoff.check_laws(undeclared, [Counter("a"), Counter("b")]).text


def test_a_batch_takes_work_in_proportion_to_its_rows():
    visited = []

    def plus(x, y):
        visited.append(len(x) + len(y))
        return operator.iadd(x, y)

    assert bag(plus, of=lambda key: Counter([key])).of_many(range(2000)) == Counter(range(2000))
    assert sum(visited) < 50 * 2000
