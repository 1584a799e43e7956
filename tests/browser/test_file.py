"""The exported file, opened from disk with no Python behind it."""

import pytest
from playwright.sync_api import expect

import handoff
from handoff.monoids import Count, HyperLogLog, MapOf, Record

TWELVE = {f"node-{at}": tier for at, tier in enumerate([0] * 2 + [1] * 3 + [2] * 7)}
TOKEN = "token 9 for root (0,0)"


def test_a_token_that_is_lost_repeated_and_replayed_counts_once(opened):
    net = handoff.SteppedNetwork(handoff.Counter, {"root": 0, "a": 1})
    net.add("a", 9)
    net.transfer("a", "root")
    net.transfer("root", "a")
    net.drop(net.send("a", "root"))
    net.duplicate(net.send("a", "root"))
    net.deliver_all()
    net.deliver(net.replay(3))
    net.rewind(0)
    screen = opened(net, reduced_motion="no-preference")

    for step in range(1, 12):
        screen.click("Step")
        net.rewind(step)
        expect(screen.position).to_have_text(f"{step} of 11")
        expect(screen.flight).to_have_count(len(net.in_flight))
        expect(screen.root.locator(".pill")).to_have_count(len(net.in_flight))
        expect(screen.fired).to_have_text(list(net.history[-1].fired))
        for id in net:
            values = screen.node(id).locator(".value")
            expect(values).to_have_text([str(net[id].value), str(net[id].own)])
        if step == 5:
            screen.holds("a", reads=9, own=0, chips=[TOKEN])
            expect(screen.shares).to_have_text(["9 token a → root"])
        if step in (9, 11):
            expect(screen.narration).to_contain_text("root ignores a's token of 9")
    screen.holds("root", reads=9, own=9)
    expect(screen.button("Step")).to_be_disabled()

    screen.click("History", "7 #4 is repeated as #5", "Open message 5 from a to root: token 9")
    expect(screen.flight.last).to_contain_text("a's token for root (0,0)")
    expect(screen.root.locator("[data-do]")).to_have_count(0)
    screen.press("Home")
    screen.holds("a", reads=0, own=0)


def test_play_starts_again_and_stops_where_a_guarantee_breaks(opened):
    net = handoff.SteppedNetwork.story("bad-join")
    net.transfer("c", "r")
    screen = opened(net.history)
    expect(screen.alert).to_contain_text("bounded read: broken at step 5")
    screen.button("Play").click()
    expect(screen.position).to_have_text("5 of 6")
    expect(screen.button("Play")).to_have_attribute("aria-pressed", "false")
    expect(screen.position).to_have_text("5 of 6")


@pytest.mark.parametrize("protocol", ["handoff", "gcounter"])
def test_a_run_plays_to_its_total(opened, protocol):
    run = handoff.simulate(
        handoff.Counter, [7] * 10, clients=3, duration=2, loss=0.2, protocol=protocol
    )
    screen = opened(run)
    screen.click("Step")
    screen.press("End")
    screen.click("History")
    screen.root.locator(".history").scroll_into_view_if_needed()
    expect(screen.root.locator("[aria-current=step]")).to_be_in_viewport()
    expect(screen.root.locator(".sum")).to_have_text("Total 70")
    expect(screen.node("root0").locator(".reads")).to_have_text("reads 70")
    expect(screen.root.locator(".legend")).to_have_count(int(protocol == "handoff"))
    assert screen.misplaced() == []


def test_ids_and_keys_stay_text(opened):
    ids = ["</script><hr>", "<!--<script>", "\"'&amp;{x}\u2028"]
    net = handoff.SteppedNetwork(handoff.CounterMap, dict(zip(ids, (0, 1, 1), strict=True)))
    net.add(ids[1], "</script><hr>")
    net.settle()
    screen = opened(net)
    screen.click("History", "Python script")
    expect(screen.root.locator(".name")).to_have_text([*ids[:2], "\"'&amp;{x}\\u2028"])
    screen.holds(ids[0], reads="{'</script><hr>': 1}", own="{'</script><hr>': 1}")
    assert screen.root.get_by_label("Script", exact=True).text_content() == net.script()
    expect(screen.page.locator("hr")).to_have_count(0)


@pytest.mark.parametrize(("width", "theme"), [(340, "dark"), (800, "light"), (1200, "dark")])
@pytest.mark.parametrize(
    ("kind", "tiers"),
    [
        (handoff.Counter, TWELVE),
        (MapOf(Record(n=Count(), who=HyperLogLog())), {"r" * 200: 0, "a" * 200: 1, "b": 1}),
    ],
    ids=["twelve nodes", "long texts"],
)
def test_nothing_is_covered_or_cut_off(opened, kind, tiers, width, theme):
    net = handoff.SteppedNetwork(kind, tiers)
    net.play(60, seed=1)
    net.settle()
    first, *others = tiers
    net.add(others[-1], net.total)
    for other in others:
        net.send(first, other)
        net.send(other, first)
    screen = opened(net, viewport={"width": width, "height": 900}, color_scheme=theme)
    expect(screen.root.locator(".card")).to_have_count(len(tiers))
    expect(screen.flight).to_have_count(2 * len(others))
    assert screen.root.locator(".pill:visible").count() >= 4
    assert screen.misplaced() == []
    assert screen.is_dark() == (theme == "dark")
