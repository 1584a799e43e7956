"""handoff status, backup, restore, drain and forget."""

import concurrent.futures
import json
import sys

import pytest
from processes import PATIENCE, wait_until
from serving import add, strand_a_token, total
from stored import NOTES

import handoff
from handoff.monoids import Count, MapOf


def test_a_restored_root_counts_on_from_what_was_replicated(servers, command, tmp_path):
    other = servers.start()
    root = servers.start(name="old", peers=[other.url])
    add(root.url, 100)
    saved, data = tmp_path / "saved", tmp_path / "new.db"
    assert command("backup", "--data", root.data, "--to", saved) == (0, "", "")
    add(root.url, 10)
    wait_until(lambda: other.total() == 110)
    root.kill()
    with pytest.raises(handoff.StoreError, match=r"it is a backup.*handoff restore"):
        handoff.Server(handoff.Counter, saved).start()
    status, out, _ = command("restore", "--from", saved, "--data", data, "--json")
    result = json.loads(out)
    assert (status, result["old_id"], result["tier"], result["dropped"]) == (0, "old", 0, 0)
    with handoff.Server(handoff.Counter, data, peers=[other.url]) as restored:
        assert restored.id == result["id"] != "old"
        add(restored.url, 3)
        assert command("forget", "--server", other.url, "old")[1].startswith("forgot old: dropped")
        wait_until(lambda: min(total(restored.url), other.total()) >= 113)
        assert (total(restored.url), other.total()) == (113, 113)


def test_a_client_of_a_lost_root_goes_on_once_the_restored_one_forgets_it(
    serve, proxy, command, tmp_path
):
    old = serve("old")
    add(old.url, 100)
    handoff.backup(tmp_path / "old.db", tmp_path / "saved")
    link = proxy(old.url)
    client = strand_a_token(old, link, 6)
    old.close()
    handoff.restore(tmp_path / "saved", tmp_path / "new.db", id="new")
    new = serve("new")
    link.target, link.requests = new.url, "pass"
    client.incr(3)
    wait_until(lambda: client.pending == 6)
    assert command("forget", "--server", new.url, "old")[0] == 0
    with pytest.raises(handoff.InDoubt) as raised:
        client.close()
    assert (raised.value.value, total(new.url)) == (6, 103)


def test_backups_under_load_hold_all_that_was_flushed(serve, tmp_path):
    server = serve("root")
    with handoff.connect(server.url, handoff.Counter, timeout=PATIENCE) as client:
        for done in range(0, 10, 2):
            client.incr()
            client.flush()
            client.incr()
            handoff.backup(tmp_path / "root.db", tmp_path / f"{done}.saved")
            handoff.restore(tmp_path / f"{done}.saved", tmp_path / f"copy{done}.db")
            assert total(serve(f"copy{done}", id=None).url) in (done + 1, done + 2)


def test_a_restored_server_reports_what_it_leaves_out(serve, servers, command, tmp_path):
    add(serve("a", tier=1, peers=[servers.plan().url]).url, 8)
    handoff.backup(tmp_path / "a.db", tmp_path / "saved")
    _, out, _ = command("restore", "--from", tmp_path / "saved", "--data", tmp_path / "b", "--id=b")
    assert out.splitlines()[:2] == [
        "restored a as b, of tier 1",
        "left out, as it may have been handed off: 8",
    ]


def test_backup_and_restore_overwrite_nothing_and_refuse_the_wrong_file(
    serve, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    serve("a").close()
    handoff.backup("a.db", "saved")
    for name in ("a.db", "saved"):
        content = (tmp_path / name).read_bytes()
        (tmp_path / f"bad-{name}").write_bytes(content.replace(b"counter", b"cOunter"))
    (tmp_path / "stale-wal").write_bytes(b"x")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for argv, expected, cause in [
        ("backup --data a.db --to saved", 1, "saved exists"),
        ("backup --data a.db --to a.db", 1, "a.db exists"),
        ("backup --data a.db --to no/such", 1, "cannot write no/such: No such file"),
        ("backup --data missing --to new", 1, "cannot read missing: No such file"),
        ("backup --data saved --to new", 1, "it is a backup"),
        ("backup --data bad-a.db --to new", 1, "damaged"),
        ("restore --from bad-saved --data new", 1, "damaged"),
        ("restore --from a.db --data new", 1, "not a backup"),
        ("restore --from saved --data a.db", 1, "a.db exists"),
        ("restore --from saved --data stale", 1, "stale-wal exists"),
        ("restore --from saved --data new --id a", 2, "needs a new id"),
        ("restore --from saved --data new --type pn-counter", 1, "wrong type"),
    ]:
        status, out, err = command(*argv.split())
        assert (status, out, cause in err) == (expected, "", True), (argv, err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_module_that_a_file_names_is_not_imported(serve, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "named.py").write_text("from stored import NOTES as count")
    serve("a", NOTES, type_name="named:count").close()
    handoff.backup("a.db", "saved")
    argv = ["restore", "--from", "saved", "--data", "b.db"]
    status, _, err = command(*argv)
    assert (status, "give it with --type" in err, "named" in sys.modules) == (2, True, False)
    assert command(*argv, "--type", "named:count")[0] == 0
    del sys.modules["named"]


def test_status_shows_a_server_and_keeps_text_as_text(serve, servers, command):
    root, down = serve("root", id="r\x1b[2J"), servers.plan().url
    server = serve("a", tier=1, peers=[root.url, down])
    wait_until(lambda: server.status()["peers"] and server.status()["problems"])
    status, out, _ = command("status", "--server", server.url)
    assert status == 0
    assert out.startswith("id          a\ntier        1\ntype        counter\nphase       active\n")
    assert "\npeer        r\\x1b[2J (tier 0): connected, heard " in out
    assert out.endswith(f"\nproblem     {down}: Connection refused\n")
    as_json = json.loads(command("status", "--server", server.url, "--json")[1])
    assert as_json["peers"][0]["id"] == root.id
    assert command("status", "--server", down) == (
        1,
        "",
        f"handoff: error: {down}: Connection refused\n",
    )


def test_a_command_to_a_silent_server_ends(serve, proxy, command):
    link = proxy(serve("root").url)
    link.replies = "hold"
    status, _, err = command("status", "--server", link.url, "--timeout", "0.05")
    assert (status, "no answer in 0.05 s" in err) == (1, True)


def test_a_drain_waits_for_the_root_and_outlasts_a_kill(servers, command):
    root = servers.start()
    server = servers.start(name="a", tier=1, peers=[root.url])
    wait_until(lambda: server.status()["peers"])
    root.kill()
    add(server.url, 9)

    def says_what_it_waits_for():
        status, _, err = command("drain", "--server", server.url, "--timeout", "0.2")
        assert status == 1
        return "the handoff of 9; peers that are not connected: server0" in err

    wait_until(says_what_it_waits_for)
    server.kill()
    assert server.start().status()["phase"] == "draining"
    with concurrent.futures.ThreadPoolExecutor() as pool:
        draining = pool.submit(command, "drain", "--server", server.url, "--timeout", PATIENCE)
        root.start()
        assert draining.result()[:2] == (0, "a has drained\n")
    assert server.process.wait(PATIENCE) == 0
    assert (root.total(), root.status()["slots"]) == (9, 0)


def test_a_drained_server_does_not_come_back_under_a_fresh_id(serve, command):
    peers = [serve("root").url]
    server = serve("a", tier=1, peers=peers)
    assert command("drain", "--server", server.url)[0] == 0
    server.close()
    status = serve("a", id=None, tier=1, peers=peers).status()
    assert (status["id"], status["phase"]) == ("a", "retired")


def test_the_only_root_cannot_drain(serve, command):
    root = serve("root")
    status, _, err = command("drain", "--server", root.url)
    assert (status, "only root" in err, root.status()["phase"]) == (1, True, "active")


def test_forgetting_a_vanished_client_lets_a_drain_end(serve, proxy, command):
    server = serve("a", tier=1, peers=[serve("root").url], tuning=handoff.Tuning(epoch_period=0.5))
    client = strand_a_token(server, proxy(server.url), 6)
    gone = client.id
    with pytest.raises(handoff.FlushTimeout):
        client.close(timeout=0)
    wait_until(lambda: server.status()["idle_clients"] == [gone])
    assert command("drain", "--server", server.url, "--no-wait")[1] == "a is draining\n"
    wait_until(lambda: gone in command("drain", "--server", server.url, "--timeout", "0.2")[2])
    assert command("forget", "--server", server.url, "nobody", gone)[:2] == (
        0,
        "the server knew no id or label nobody, and it is marked as gone\n"
        f"forgot {gone}: dropped slots 1, tokens 0, notices 0, value 0\n",
    )
    assert server.wait(PATIENCE)


def lose_the_root(serve, proxy, command, kind, update, **options):
    """Return a server that holds `update` in a token for "root", which is dead."""
    root = serve("root", kind)
    link = proxy(root.url)
    server = serve("a", kind, tier=1, peers=[link.url], **options)
    total(server.url, kind)  # now it knows the root's epoch, and its next request opens a slot
    status, _, err = command("forget", "--server", server.url, "root")
    assert (status, "is running" in err) == (1, True)
    link.replies = "hold"
    add(server.url, update, kind)
    wait_until(lambda: root.status()["slots"] == 1)
    link.requests, link.replies = "hold", "pass"
    wait_until(lambda: server.status()["tokens"] == 1)
    root.close()
    link.cut()
    wait_until(lambda: not server.status()["peers"][0]["connected"])
    return server


def test_forgetting_a_dead_root_reports_the_value_in_its_token(serve, proxy, command):
    server = lose_the_root(serve, proxy, command, handoff.Counter, 6)
    dropped = json.loads(command("forget", "--server", server.url, "root", "--json")[1])
    assert (dropped["tokens"], dropped["value_text"], server.status()["peers"]) == (1, "6", [])


PAGES = {f"/page/{n}": n + 1 for n in range(10_000)}
ONE_TOKEN = 2**22  # as slice_bytes


def test_forget_reports_a_large_value_whole(serve, proxy, command):
    tuning = handoff.Tuning(slice_bytes=ONE_TOKEN)
    server = lose_the_root(serve, proxy, command, MapOf(Count()), PAGES, tuning=tuning)
    dropped = json.loads(command("forget", "--server", server.url, "root", "--json")[1])
    assert (dropped["value_keys"], dropped["value_cut"]) == (len(PAGES), False)
    assert json.loads(dropped["value_text"]) == PAGES


def test_forget_says_so_if_the_value_does_not_fit_in_a_message(serve, proxy, command):
    tuning = handoff.Tuning(frame_bytes=65536, slice_bytes=ONE_TOKEN)
    server = lose_the_root(serve, proxy, command, MapOf(Count()), PAGES, tuning=tuning)
    out = command("forget", "--server", server.url, "root")[1]
    assert out.endswith("... (cut short: it had 10000 keys)\n")
    assert 55_000 < len(out) < 65536


def test_a_client_warns_of_roots_that_are_not_peers(serve, caplog):
    with handoff.connect([serve("a").url, serve("b").url], handoff.Counter):
        wait_until(lambda: """the roots "a" and "b" are not each other's peers""" in caplog.text)
    assert caplog.text.count("each other's peers") == 1
