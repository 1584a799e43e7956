import collections
import dataclasses
import operator
import pickle
import re
from html.parser import HTMLParser

import pytest
from hypothesis import strategies as st

import handoff
from handoff import Monoid, check_laws
from handoff.monoids import Count, MapOf, Record, Window
from handoff.testing import assert_laws

SIX_JOIN = ["012345", "113345", "232345", "333345", "444445", "555555"]
SIX_PLUS = ["012345", "114345", "242545", "335355", "444545", "555555"]

TAGS = Monoid("tags", zero=frozenset(), plus=operator.or_, join=operator.or_, monotone=True)
TAG_SAMPLES = [frozenset("a"), frozenset("bc")]
FLOAT_SUM = Monoid("sum", zero=0.0, plus=operator.add, join=max)
SIGNED = Monoid("signed", zero=0, plus=operator.add, join=max)
CONCATENATION = Monoid("text", zero="", plus=operator.add, join=max)


def broken(report):
    assert bool(report) is report.ok is (not report.failures)
    return [failure.law for failure in report.failures]


def six(monotone):
    return Monoid(
        "six",
        zero=0,
        plus=lambda x, y: int(SIX_PLUS[x][y]),
        join=lambda x, y: int(SIX_JOIN[x][y]),
        monotone=monotone,
    )


def highest(x, y):
    return {key: max(x.get(key, 0), y.get(key, 0)) for key in x | y}


def test_a_lawful_monoid_passes_every_check():
    report = check_laws(TAGS, samples=TAG_SAMPLES)
    assert broken(report) == []
    assert {result.status for result in report.results} == {"passed"}
    assert report.result("plus_associativity").cases == 4**3
    assert str(report).splitlines() == [
        "tags(python) passes (2 samples, 4 values, seed 0)",
        "Searched: largest collection 5000 items, largest value 33896 bytes.",
    ]
    assert (report.signature, report.sample_count, report.value_count) == ("tags(python)", 2, 4)
    assert pickle.loads(pickle.dumps(report)) == report


@pytest.mark.parametrize("check", [check_laws, assert_laws])
def test_the_monoid_is_positional(check):
    with pytest.raises(TypeError, match="positional"):
        check(monoid=TAGS, samples=TAG_SAMPLES)


def test_float_addition_is_not_associative():
    report = check_laws(FLOAT_SUM, samples=[0.1, 0.2, 0.3])
    assert broken(report) == ["plus_associativity"]
    (failure,) = report.failures
    x, y, z = failure.counterexample
    assert (x, y, z) == (0.1, 0.2, 0.3)
    left, right = failure.sides
    assert left == (x + y) + z != x + (y + z) == right
    assert str(failure).splitlines() == [
        "plus_associativity failed: plus(plus(x, y), z) == plus(x, plus(y, z))",
        f"  x = {x}",
        f"  y = {y}",
        f"  z = {z}",
        f"  plus(plus(x, y), z) = {left}",
        f"  plus(x, plus(y, z)) = {right}",
        "  The sides differ only by rounding. FloatSum, in the catalogue, adds floats exactly and "
        "in any order.",
        "  In a deployment: Updates are summed in whatever batches the network makes, so the total "
        "would depend on timing and routes, and nodes could disagree for ever.",
    ]


def test_signed_integers_have_no_bottom_at_zero():
    report = check_laws(SIGNED, samples=[-1, 1, 2])
    assert broken(report) == ["zero_is_bottom", "join_below_plus"]
    assert report.failures[0].counterexample == (-1,)
    assert report.failures[0].sides == (0, -1)


def test_validate_narrows_a_strategy_and_must_accept_every_sum():
    def total(validate):
        return Monoid("total", zero=0, plus=operator.add, join=max, validate=validate)

    assert broken(check_laws(total(lambda x: x > 0), strategy=st.integers(-9, 9), cases=100)) == []
    report = check_laws(total(lambda x: x < 5), [1, 2], cases=100)
    assert broken(report) == ["no_exceptions", "bytes_round_trip"]
    assert "Validating plus(x, y)" in str(report)


def test_ints_too_long_to_print_are_checked():
    huge = 10**5000
    assert broken(check_laws(SIGNED, [huge, 1], cases=50, simulations=1)) == []
    report = check_laws(SIGNED, [-huge, 1], cases=50)
    assert report.result("zero_is_bottom").counterexample == (-huge,)
    assert "x = <16,610-bit int>" in str(report)
    lossy = Monoid("lossy", zero=frozenset(), plus=operator.xor, join=operator.or_)
    samples = [frozenset({huge, 1}), frozenset({huge, 2})]
    assert "join_below_plus" in broken(check_laws(lossy, samples, cases=50))


@pytest.mark.parametrize("samples", [[1, 2, 3], [100, 200]])
def test_addition_modulo_256_falls_below_the_join(samples):
    byte = Monoid("byte", zero=0, plus=lambda x, y: (x + y) % 256, join=max)
    assert broken(check_laws(byte, samples)) == ["join_below_plus"]


def test_concatenation_is_not_commutative_and_shrinks_to_two_letters():
    report = check_laws(CONCATENATION, ["a long first sample", "bbb bbb"])
    assert broken(report)[0] == "plus_commutativity"
    assert [len(text) for text in report.failures[0].counterexample] == [1, 1]


def test_a_running_mean_is_not_associative():
    def mean(x, y):
        return (x + y) / 2 if x and y else x + y

    report = check_laws(Monoid("mean", zero=0.0, plus=mean, join=max), [1.0, 2.0, 4.0])
    assert broken(report) == ["plus_associativity", "join_below_plus"]


def test_to_sum_and_keep_the_top_one_is_not_associative():
    def top(x, y):
        counts = collections.Counter(x) + collections.Counter(y)
        return dict(sorted(counts.items(), key=lambda item: (item[1], item[0]))[-1:])

    monoid = Monoid("top", zero={}, plus=top, join=highest)
    report = check_laws(monoid, [{"a": 3}, {"b": 2}, {"b": 2}])
    assert "plus_associativity" in broken(report)
    x, y, z = report.result("plus_associativity").counterexample
    assert top(top(x, y), z) != top(x, top(y, z))


@pytest.mark.parametrize(
    ("operations", "changed"),
    [
        ({"plus": operator.ior, "join": operator.or_}, "x after plus"),
        ({"plus": lambda x, y: operator.ior(y, x), "join": operator.or_}, "y after plus"),
        ({"plus": operator.or_, "join": operator.ior}, "x after join"),
    ],
)
def test_an_operation_that_mutates_its_argument_is_rejected(operations, changed):
    zero, samples = set(), [{"a"}, {"b"}]
    report = check_laws(Monoid("tags", zero=zero, **operations), samples)
    assert broken(report) == ["no_mutation"]
    assert changed in str(report)
    assert report.failures[0].sides == (set(), {"a"})
    assert (zero, samples) == (set(), [{"a"}, {"b"}])


@pytest.mark.parametrize(
    ("nest", "observe"),
    [
        (MapOf, lambda tag: {tag: {tag}}),
        (lambda part: Record(views=Count(), tags=part), lambda tag: {"views": 1, "tags": {tag}}),
        (lambda part: Record(views=Count(), tags=part), lambda t: {"views": 2**62, "tags": {t}}),
        (lambda part: Window(MapOf(part), 2), lambda tag: {7: {"/": {tag}}}),
    ],
    ids=["map", "record", "record that saturates", "window of maps"],
)
def test_a_part_that_mutates_its_argument_is_rejected(nest, observe):
    def check(plus):
        whole = nest(Monoid("tags", zero=set(), plus=plus, join=operator.or_))
        return check_laws(whole, [whole.of(observe(tag)) for tag in "ab"], cases=100, simulations=1)

    assert broken(check(operator.or_)) == []
    report = check(operator.ior)
    assert broken(report) == ["no_mutation"]
    assert "x after plus" in str(report)


def test_the_six_element_structure_fails_only_if_declared_monotone():
    assert broken(check_laws(six(monotone=True), range(6))) == ["monotonicity"]
    report = check_laws(six(monotone=False), [1, 2], simulations=50, steps=30)
    assert broken(report) == []
    assert (report.result("simulation").status, report.result("simulation").cases) == ("passed", 50)
    assert [advice.law for advice in report.advice] == ["monotonicity"]
    assert "reads may lag until updates pause" in str(report)


@pytest.mark.parametrize("samples", [[], [""], ["a", "a", ""]])
def test_too_few_distinct_samples_is_not_a_pass(samples):
    assert broken(check_laws(CONCATENATION, samples)) == ["enough_samples"]


def test_a_monoid_of_two_values_can_ask_for_fewer_samples():
    flag = Monoid("flag", zero=False, plus=operator.or_, join=operator.or_)
    assert check_laws(flag, [True], min_samples=1)


def test_a_strategy_supplies_samples_and_shrinks_failures():
    assert check_laws(TAGS, strategy=st.frozensets(st.sampled_from("abcde")), cases=200)
    assert broken(check_laws(TAGS, strategy=st.just(frozenset("a")))) == ["enough_samples"]
    report = check_laws(SIGNED, strategy=st.integers(-(10**9), -5000), cases=200)
    assert report.result("zero_is_bottom").counterexample == (-5000,)


def test_values_that_a_replica_would_refuse_are_not_drawn():
    floats = st.one_of(st.floats(0, 1), st.just(float("nan")))
    assert broken(check_laws(FLOAT_SUM, strategy=floats)) == ["plus_associativity"]
    with pytest.raises(ValueError, match="NaN"):
        check_laws(FLOAT_SUM, strategy=st.just(float("nan")))


@pytest.mark.parametrize("plugin", [handoff.Counter, handoff.PNCounter, handoff.CounterMap])
def test_plugins_sample_themselves(plugin):
    assert assert_laws(plugin, cases=200).sample_count > 2


def test_a_plugin_takes_events_and_a_map_is_held_to_the_laws_of_leaves():
    report = assert_laws(handoff.CounterMap, ["/a", "/b"], cases=100)
    assert report.result("leaves_commit").status == "passed"
    with pytest.raises(KeyError, match="laws that apply: plus_identity"):
        check_laws(Count(), [1, 2**64 - 2], cases=100).result("leaves_commit")


def test_a_broken_part_breaks_the_whole():
    report = check_laws(MapOf(SIGNED), [{"a": 1, "b": -1}, {"b": 2}], cases=100)
    assert "join_below_plus" in broken(report)


@dataclasses.dataclass(frozen=True)
class Seen:
    names: frozenset


def seen(**codec):
    def union(x, y):
        return Seen(x.names | y.names)

    return Monoid("seen", zero=Seen(frozenset()), plus=union, join=union, **codec)


def test_bytes_must_round_trip():
    samples = [Seen(frozenset("a")), Seen(frozenset("b"))]
    assert check_laws(seen(encode=lambda x: x.names, decode=Seen), samples)
    lossy = seen(encode=lambda x: frozenset(sorted(x.names)[:1]), decode=Seen)
    report = check_laws(lossy, samples)
    assert broken(report) == ["bytes_round_trip"]
    assert report.failures[0].counterexample == (Seen(frozenset("ab")),)


def test_equal_values_must_encode_alike():
    def union(x, y):
        return x + [item for item in y if item not in x]

    monoid = Monoid("list", zero=[], plus=union, join=union, equal=lambda x, y: set(x) == set(y))
    assert broken(check_laws(monoid, [[1], [2]])) == ["canonical_bytes"]


def test_an_exception_is_a_failure_but_an_interrupt_is_not():
    def raising(error):
        def plus(x, y):
            if x and y:
                raise error
            return x + y

        return Monoid("raises", zero=0, plus=plus, join=max)

    report = check_laws(raising(KeyError("no")), [1, 2])
    assert broken(report) == ["no_exceptions"]
    assert report.failures[0].counterexample == (1, 1)
    assert "plus(x, y) raised KeyError('no')" in str(report)
    with pytest.raises(KeyboardInterrupt):
        check_laws(raising(KeyboardInterrupt()), [1, 2])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "cannot make samples of its own"),
        ({"samples": [1], "strategy": st.integers()}, TypeError, "not both"),
        ({"samples": "abc"}, TypeError, "must be a list of values"),
        ({"samples": st.integers()}, TypeError, "goes in strategy="),
        ({"strategy": [1, 2]}, TypeError, "goes in samples="),
        ({"samples": [object()]}, TypeError, "encode"),
        ({"samples": [1, 2], "cases": 0}, ValueError, "cases"),
        ({"samples": [1, 2], "rounds": -1}, ValueError, "rounds"),
        ({"samples": [1, 2], "seed": "x"}, TypeError, "seed"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        check_laws(SIGNED, **arguments)


def test_assert_laws_raises_the_report():
    with pytest.raises(AssertionError, match=re.escape(str(check_laws(SIGNED, [-1, 1])))):
        assert_laws(SIGNED, [-1, 1])


def test_the_jupyter_table_keeps_users_text_as_text():
    class Page(HTMLParser):
        tags = ()
        text = ""

        def handle_starttag(self, tag, attrs):
            self.tags += (tag,)

        def handle_data(self, data):
            self.text += data

    monoid = Monoid("<script>", zero=("",), plus=lambda x, y: (x[0] + y[0],), join=max)
    report = check_laws(monoid, [("<img src=x>",), ("&lt;<i>x</i>",)], cases=100)
    page = Page()
    page.feed(report._repr_html_())
    assert not {"script", "img", "i"} & set(page.tags)
    assert page.tags.count("tr") == 1 + len(report.results)
    for text in (report.summary, report.failures[0].evidence, "<img src=x>"):
        assert text in page.text
