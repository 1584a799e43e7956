"""The explorer in a real JupyterLab. Each test asserts on the page, and on the kernel's state."""

import re

from playwright.sync_api import expect

PAIR = 'net = handoff.explore(handoff.Counter, {"root": 0, "a": 1})'
TOKEN = "token 9 for root (0,0)"


def with_token_in_flight(notebook):
    screen = notebook.show(f"{PAIR}; net")
    screen.add("a", "9")
    screen.holds("a", reads=9, own=9)
    screen.send("a", "root")
    screen.click("Deliver message 1")
    screen.holds("root", reads=0, own=0, chips=["slot for a (0,0)"])
    expect(screen.fired).to_have_text(["createslot"])
    screen.send("root", "a")
    screen.click("Deliver message 2")
    screen.send("a", "root")
    screen.holds("a", reads=9, own=0, chips=[TOKEN])
    expect(screen.shares).to_have_text(["9 token a → root"])
    assert notebook.ask("list(net.in_flight), net.holdings.in_tokens") == ([3], 9)
    return screen


def test_a_token_that_is_lost_repeated_and_replayed_counts_once(notebook):
    screen = with_token_in_flight(notebook)

    screen.click("Drop message 3")
    expect(screen.flight).to_have_count(0)
    expect(screen.narration).to_contain_text("is lost")
    screen.holds("a", reads=9, own=0, chips=[TOKEN])
    assert notebook.ask("len(net.in_flight), len(net['a'].tokens), net['root'].own") == (0, 1, 0)

    screen.send("a", "root")
    screen.root.locator('.pill[data-message="4"]').click()
    expect(screen.flight.first).to_contain_text("a's token for root (0,0)")
    screen.root.locator(".menu").get_by_text("Duplicate").click()
    screen.click("Deliver message 4")
    screen.holds("root", reads=9, own=9)
    expect(screen.fired).to_have_text(["fillslots", "aggregate"])
    screen.click("Deliver message 5")
    expect(screen.narration).to_contain_text("root ignores a's token of 9")
    expect(screen.fired).to_have_count(0)
    assert notebook.ask("net['root'].own, len(net.in_flight)") == (9, 0)

    screen.click("Old messages", "Replay message 3", "Deliver message 6")
    expect(screen.narration).to_contain_text("root ignores a's token of 9")
    screen.holds("root", reads=9, own=9)
    expect(screen.shares).to_have_text(["9 own at root"])
    expect(screen.alert).to_be_empty()
    assert notebook.ask("net['root'].value, net.total, net.violations") == (9, 9, [])

    screen.click("Python script")
    script = screen.root.get_by_label("Script", exact=True).text_content()
    notebook.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    screen.click("Copy the script")
    expect(screen.alert).to_contain_text("on the clipboard")
    assert notebook.page.evaluate("navigator.clipboard.readText()") == script
    notebook.run(f"clicked = net; exec({script!r})")
    assert notebook.ask("net is not clicked, [net[id] == clicked[id] for id in net]") == (
        True,
        [True, True],
    )


def test_cells_and_clicks_share_one_state(notebook):
    screen = notebook.show(f"{PAIR}; net  # first")
    screen.add("a", "2")
    second = notebook.show("handoff.explore(net.subject)")
    notebook.run('for _ in range(300): net.add("a", 1)')
    for each in screen, second:
        each.holds("a", reads=302, own=302)

    screen.root.get_by_label("Step shown").fill("3")
    screen.holds("a", reads=4, own=4)
    expect(screen.position).to_have_text("3 of 301")
    assert notebook.ask("net['a'].value") == 4
    screen.add("root", "")
    expect(second.position).to_have_text("4 of 4")
    assert notebook.ask("net.position, net['root'].value") == (4, 5)


def test_a_click_waits_for_a_cell_that_is_running(notebook, tmp_path):
    screen = notebook.show(f"{PAIR}; net  # busy")
    go = tmp_path / "go"
    notebook.start(
        f"import os, time\nnet.add('a', 1)\nwhile not os.path.exists({str(go)!r}): time.sleep(.05)"
        "\nseen = net.total"
    )
    try:
        screen.holds("a", reads=1, own=1)
        screen.button("Add update").click()
        expect(screen.alert).to_contain_text("Waiting for Python")
    finally:
        go.touch()
    screen.holds("a", reads=6, own=6)
    expect(screen.alert).to_be_empty()
    assert notebook.ask("seen, net.total") == (1, 6)


def test_links_crashes_delays_and_errors(notebook):
    screen = notebook.show(f"{PAIR}; net  # faults")
    screen.add("a", "-3")
    expect(screen.alert).to_contain_text("cannot be negative")
    assert notebook.ask("net.position") == 0

    screen.add("a", "4")
    expect(screen.alert).to_be_empty()
    screen.click("Send from a to root", "Delay message 1", "Release message 1")
    screen.click("Cut link from a to root", "Deliver message 1")
    expect(screen.narration).to_contain_text("The message is lost")
    screen.add("a", "1")
    screen.click("Heal link from a to root", "Crash a")
    expect(screen.node("a")).to_contain_text("crashed")
    expect(screen.shares).to_have_text(["4 own at a", "1 lost in a crash"])
    screen.click("Restart a")
    assert notebook.ask("tuple(net.holdings), len(net['root'].slots)") == ((4, 0, 1), 0)

    screen.button("Play at random").click()
    expect(screen.position).to_have_text(re.compile(r"^(1[3-9]|[2-9]\d|\d{3}) "))
    screen.click("Play at random")
    expect(screen.button("Play at random")).to_have_attribute("aria-pressed", "false")
    steps = notebook.ask("net.position")
    expect(screen.position).to_have_text(f"{steps} of {steps}")


def test_the_over_count_opens_in_one_click_and_names_its_step(notebook):
    screen = notebook.show(f"{PAIR}; net.add('a', 77); net")
    screen.click("The over-count (paper)")
    screen.press("End")
    expect(screen.alert).to_contain_text("bounded read: broken at step 8")
    expect(screen.root.locator(".fails")).to_have_text("✗ bounded read")
    screen.holds("b", reads=10, own=0)
    assert notebook.ask("net.rules, net['b'].value, net.total") == ("paper", 10, 5)
    screen.click("Step", "Go to step 8", "Back")
    expect(screen.alert).to_be_empty()

    screen.click("The over-count (mended)")
    screen.press("End")
    screen.holds("b", reads=5, own=0)
    assert notebook.ask("net.rules, net.violations") == ("handoff", [])
    screen.click("Your scripts from before a story")
    expect(screen.root.get_by_label("Script", exact=True).last).to_contain_text("77")


def test_a_run_shows_picked_nodes_or_follows_one_update(notebook):
    screen = notebook.show(
        "run = handoff.simulate(handoff.Counter, [7] * 20, clients=20, duration=2); run.explore()"
    )
    screen.click("Pick the nodes", "Clear", "Show these 0")
    expect(screen.alert).to_contain_text("1 to 12 nodes")
    screen.root.get_by_role("checkbox", name="root1").check()
    screen.root.get_by_label("Find a node").fill("client17")
    screen.root.get_by_role("checkbox").check()
    screen.click("Show these 2")
    expect(screen.root.locator(".name")).to_have_text(["root1", "client17"])
    screen.press("End")
    screen.holds("root1", reads=140, own=notebook.ask("run.at(run.ended)['root1'].own"))

    screen.click("Follow one update")
    screen.root.get_by_label("The update's number").fill("3")
    screen.press("Enter")
    expect(screen.root.locator(".about")).to_contain_text("Update 3 adds 7")
    screen.click("History")
    screen.root.locator(".history").get_by_text("adds 7").first.click()
    expect(screen.narration).to_contain_text("The update is in")


def test_the_picker_starts_from_the_nodes_that_are_shown_whatever_their_ids(notebook):
    screen = notebook.show(
        "handoff.simulate(handoff.Counter, [1], sources=['web' * 20], duration=1)"
        ".explore(nodes=['root0', 'web' * 20])"
    )
    screen.click("Pick the nodes", "Show these 2")
    expect(screen.root.locator(".card")).to_have_count(2)
    assert screen.misplaced() == []


def test_the_keyboard_is_enough_and_keeps_its_place(notebook):
    screen = notebook.show(f"{PAIR}; net  # keys")
    cells = notebook.page.locator(".jp-Cell").count()
    screen.node("a").focus()
    screen.press("d", "d", "b")  # to JupyterLab, these delete and add a cell
    screen.press("Tab", "Tab", "7", "Enter")
    expect(screen.focused).to_have_accessible_name("Update for a")
    screen.press("Tab", "Tab", "Enter", "Space")
    expect(screen.focused).to_have_accessible_name("Send from a to root")
    screen.press("Tab", "Tab", "Tab", "Tab", "Enter")
    expect(screen.focused).to_have_accessible_name("Deliver message 2")
    screen.press("Enter")
    expect(screen.focused).to_have_accessible_name("Step")
    screen.press(*["ArrowRight"] * 5, "ArrowLeft")
    screen.holds("root", reads=7, own=7)
    assert notebook.ask("net.position, net['root'].own") == (9, 7)
    assert notebook.page.locator(".jp-Cell").count() == cells
    screen.press("End", "ArrowRight", "ArrowRight")
    expect(screen.alert).to_contain_text("Nothing is left to do")


def test_ids_keys_and_errors_stay_text(notebook):
    screen = notebook.show(
        'net = handoff.explore(handoff.CounterMap, {"<i>$r$</i>": 0, "<img src=x>": 1}); net'
    )
    screen.add("<img src=x>", "<hr>")
    screen.click("Step", "All its state", "History", "Python script")
    screen.holds("<img src=x>", reads="{'<hr>': 1}", own="{'<hr>': 1}")
    screen.add("<i>$r$</i>", "[<hr>")
    expect(screen.alert).to_contain_text("[<hr>")
    expect(screen.root.locator("i, img, hr, mjx-container")).to_have_count(0)
    assert notebook.ask("dict(net.total)") == {"<hr>": 1}


def test_it_follows_the_theme_of_the_notebook_and_not_of_the_system(notebook):
    screen = notebook.show("handoff.explore()")
    try:
        for theme, system in ("Dark", "light"), ("Light", "dark"):
            notebook.page.emulate_media(color_scheme=system)
            notebook.command("apputils:change-theme", theme=f"JupyterLab {theme}")
            body = notebook.page.locator("body")
            expect(body).to_have_attribute("data-jp-theme-name", f"JupyterLab {theme}")
            expect(notebook.page.locator("#jupyterlab-splash")).to_have_count(0)
            assert screen.is_dark() == (theme == "Dark")
    finally:
        notebook.page.emulate_media(color_scheme="light")


def test_a_saved_notebook_shows_a_picture_without_its_kernel(notebook):
    notebook.show('net = handoff.explore("lost-token"); net.rewind(6); net')
    picture = notebook.page.get_by_alt_text(re.compile("token 5 for server"))
    expect(picture).to_be_attached()
    expect(picture).to_be_hidden()
    notebook.command("docmanager:save")
    notebook.evaluate("async () => { await panel.sessionContext.shutdown() }")
    notebook.reopen()
    expect(picture).to_be_visible()
    assert picture.evaluate("async (img) => { await img.decode(); return img.naturalWidth }") > 0
