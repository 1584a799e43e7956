"""`show=` gives the text of a Python monoid's values."""

import operator
import pickle

import pytest

import handoff
from handoff import Monoid, Replica
from handoff.cli._summary import as_text
from handoff.monoids import Count, MapOf, Record


def cents(show=lambda n: f"${n / 100:.2f}", **options):
    return Monoid("cents", **{"zero": 0, "plus": operator.add, "join": max, **options}, show=show)


@pytest.mark.parametrize("nested", [False, True])
def test_every_display_uses_it(nested):
    monoid = MapOf(Record(n=Count(), paid=cents())) if nested else cents()
    update = monoid.of({"k": {"paid": 150}} if nested else 150)
    replica = Replica(monoid, "r")
    replica.add(update)
    run = handoff.simulate(monoid, events=[update], duration=1)
    displays = [repr(replica), replica._repr_html_(), replica.view("c", 1)._repr_html_()]
    displays += [repr(pickle.loads(pickle.dumps(run))), run._repr_html_()]
    displays.append(as_text(run, monoid, counted=False, top=1))
    for display in displays:
        assert "$1.50" in display
    assert run.value == update


def test_a_monoid_and_a_stepped_network_use_it():
    assert "zero=$0.00" in repr(cents())
    net = handoff.SteppedNetwork(cents(), {"c": 1, "r": 0})
    net.add("c", 150)
    assert "adds $1.50" in str(net)
    assert "reads $1.50" in net._repr_svg_()


def test_errors_and_reports_use_it():
    with pytest.raises(ValueError, match=r"x = \$-1\.50"):
        Replica(cents()).add(-150)
    with pytest.raises(ValueError, match=r"refuses \$1\.50"):
        Replica(cents(validate=lambda n: n < 100)).add(150)
    assert "x = $1.50" in handoff.check_laws(cents(join=operator.add), [150, 250], cases=20).text
    wrapping = cents(plus=lambda x, y: (x + y) % 200)
    assert "$1.50" in handoff.simulate(wrapping, events=[150, 150], duration=1).failure


def test_one_that_fails_hides_nothing():
    broken = cents(lambda n: 1 / 0)
    with pytest.raises(ValueError, match=r"at least zero.*-150 \(show raised ZeroDivisionError\)"):
        Replica(broken).add(-150)
    assert "value=0 (show raised" in repr(Replica(broken))
    assert handoff.check_laws(broken, [1, 2], cases=20, simulations=1, steps=20)


def test_its_text_stays_text():
    replica = Replica(cents(lambda n: "<b>\x1b[2J\ud800"))
    with pytest.raises(ValueError, match="at least zero") as refusal:
        replica.add(-1)
    for text in (repr(replica), repr(replica.monoid), str(refusal.value)):
        assert r"<b>\x1b[2J\ud800" in text
    assert "&lt;b&gt;" in replica._repr_html_()
