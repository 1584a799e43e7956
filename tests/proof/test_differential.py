"""Runs the proved model beside the C++ replica, and compares every field after every step."""

import functools
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from faults import FAULTS, SKIP
from seeding import seed
from traces import UPDATES, Trace

HERE = Path(__file__).resolve().parent
BUILD = HERE.parents[1] / "build" / "proof"
MONOIDS = list(UPDATES)
SEEDS = range(int(os.environ.get("TRACES", "200")))

# These show that messages are compared, and that parking, the shortcuts and the leaf path run.
OWN_FAULTS = {
    "replica/view.hpp": [
        ("@message_.cached.push_back({dst, token->clocks})@", SKIP),
        ("@message_.below = state_.below@", SKIP),
        ("if (@token.dst != message_.to@) deliver", "false"),
        (
            "@put_in_order(message_.slots) == state_.slots.size()@",
            "put_in_order(message_.slots) < 9",
        ),
        ("message_.parks = @!state.parked.empty()@", "false"),
        ("@clocks.dck < state_.dck@", "true"),
        ("@std::max(acknowledged, reports[next].acknowledged)@", "acknowledged"),
    ],
    "replica/replica.hpp": [
        ("@view.acknowledge(token.src, token.clocks)@", SKIP),
        ("@view.acknowledge(id(), own->clocks)@", SKIP),
        ("@view.acknowledge(src, token.clocks)@", SKIP),
    ],
    "replica/merge.hpp": [("@state.slots.at(src).dck@", "state.slots.at(src).dck + 1")],
    "replica/checks.hpp": [
        ("if (@m.parks && m.covers_all@)", "false"),
        ("@slot.acknowledged > 0@", "false"),
    ],
    "replica/steady.hpp": [
        ("@i.slots.size() == 1@", "true"),
        ("<= 1 && @i.parked.empty()@", "true"),
    ],
    "algebra/scope.hpp": [("@handoff::move_leaf(*monoid_, x, part, path)@", SKIP)],
}
# What a merge tells its observer becomes a Node's rows, which the model does not have.
SEEDED = {
    header: [fault for fault in faults if "observer" not in fault[0]]
    for header, faults in FAULTS.items()
    if header.startswith("replica/")
}
for header, faults in OWN_FAULTS.items():
    SEEDED.setdefault(header, []).extend(faults)
FAULT_NAMES = [f"{header} {code}" for header, faults in SEEDED.items() for code, _ in faults]


@functools.cache
def steps(monoid):
    """The seed, the number and the command of each step of every trace."""
    return [(n, *step) for n in SEEDS for step in enumerate(Trace(monoid, n).commands)]


@functools.cache
def commands(monoid):
    path = BUILD / f"{monoid}.txt"
    BUILD.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{command}\n" for _, _, command in steps(monoid)))
    return path


def fields(line):
    return dict(field.split("=") for field in line.split())


@pytest.fixture(scope="module")
def model(lake):
    """The lines that the model prints, by monoid."""
    built = lake("build", "Replay")
    assert built.returncode == 0, built.stdout + built.stderr
    lines = {}
    for monoid in MONOIDS:
        with commands(monoid).open() as stdin:
            run = lake("env", "lean", "--run", "Replay.lean", monoid, stdin=stdin)
        assert run.returncode == 0, run.stderr
        lines[monoid] = run.stdout.splitlines(keepends=True)
    return lines


@pytest.fixture(scope="module")
def programs():
    """The folder of `replay`, and of `replay_faults`, in which $MUTANT switches a fault on."""
    mutants, folder = BUILD / "mutants", BUILD / "cpp"
    shutil.rmtree(mutants, ignore_errors=True)
    seed(shutil.copytree(HERE.parents[1] / "framework", mutants), SEEDED)
    settings = [f"-DPython_EXECUTABLE={sys.executable}", f"-DHANDOFF_MUTANTS={mutants}"]
    subprocess.run(["cmake", "-S", HERE, "-B", folder, "-GNinja", *settings], check=True)
    subprocess.run(["cmake", "--build", folder], check=True)
    return folder


def mismatch(program, monoid, model, fault=0):
    """Where the program first differs from the model, or None."""
    options = {"stdout": subprocess.PIPE, "encoding": "utf-8"}
    env = {**os.environ, "MUTANT": str(fault)}
    with (
        commands(monoid).open() as stdin,
        subprocess.Popen([program, monoid], stdin=stdin, env=env, **options) as process,
    ):
        for (number, step, command), expected in zip(steps(monoid), model[monoid], strict=True):
            line = process.stdout.readline()
            if line == expected:
                continue
            process.kill()
            place = f"{monoid}, seed {number}, step {step} ({command})"
            if not line.endswith("\n"):
                return f"{place}: the C++ program ended"
            ours, theirs = fields(line), fields(expected)
            return f"{place}: " + "; ".join(
                f"field {name} is {ours.get(name)!r} in C++ and {theirs.get(name)!r} in Lean"
                for name in ours | theirs
                if ours.get(name) != theirs.get(name)
            )
    return None


def effects(before, message, after):
    """Which of these a merge was seen to do."""

    def entries(record, name):
        return {tuple(entry.split(":")) for entry in record[name].split(",") if entry}

    def lost(name):
        """The entries whose first two parts no longer occur."""
        kept = {entry[:2] for entry in entries(after, name)}
        return {entry for entry in entries(before, name) if entry[:2] not in kept}

    offered = {(src, ck) for src, dst, ck, _ in entries(message, "tokens") if dst == after["id"]}
    filled = lost("slots") & offered
    unparked = entries(before, "parked") - entries(after, "parked")
    parks, acknowledges = message["parks"] == "1", message["acknowledged"]
    return {
        "fillslots": filled,
        "fillslots of a parked number": unparked,
        "fillslots of a parked number from a cache": unparked
        and not any(src == message["from"] for src, _ in offered),
        "fillslots from a cache": any(src != message["from"] for src, _ in filled),
        "discardslot": lost("slots") - filled,
        "createslot": after["dck"] != before["dck"],
        "mergevectors": after["roots"] != before["roots"],
        "aggregate at a root": after["tier"] == "0" and after["val"] != before["val"],
        "aggregate from below": message["below"] == "none" and after["below"] != before["below"],
        "aggregate from a peer": message["below"] != "none" and after["below"] != before["below"],
        "discardtokens": lost("tokens"),
        "discardtokens in a cache": lost("cached"),
        "discardtokens by an acknowledgement": acknowledges and lost("tokens"),
        "discardtokens in a cache by an acknowledgement": acknowledges and lost("cached"),
        "a token kept for a node that parks": parks
        and any(
            dst == message["from"]
            for _, dst, _, _ in entries(before, "tokens") & entries(after, "tokens")
        ),
        "createtoken": after["sck"] != before["sck"],
        "cachetokens": entries(after, "cached") - entries(before, "cached"),
        "IdReused": after["error"] == "IdReused",
        "MessageRefused": after["error"] == "MessageRefused",
    }


@pytest.mark.parametrize("monoid", MONOIDS)
def test_the_replica_does_what_the_model_does(monoid, model, programs):
    if found := mismatch(programs / "replay", monoid, model):
        pytest.fail(found, pytrace=False)


@pytest.mark.parametrize("monoid", MONOIDS)
def test_the_traces_exercise_every_step(monoid, model):
    seen = Counter()
    for (_, _, command), line in zip(steps(monoid), model[monoid], strict=True):
        verb, *numbers = command.split()
        record = fields(line)
        if verb == "start":
            nodes, messages = {}, []
        elif "to" in record:
            messages.append(record)
        else:
            if verb == "merge" and (before := nodes.get(record["id"])):
                found = effects(before, messages[int(numbers[1])], record)
                seen.update({name: int(bool(effect)) for name, effect in found.items()})
            nodes[record["id"]] = record
    print(len(steps(monoid)), "steps:", dict(seen))
    assert min(seen.values()) >= 10


@pytest.fixture(scope="module")
def seeded(model, programs):
    """The program with the faults. While none is switched on, it agrees with the model."""
    for monoid in MONOIDS:
        if found := mismatch(programs / "replay_faults", monoid, model):
            pytest.fail(found, pytrace=False)
    return programs / "replay_faults"


@pytest.mark.parametrize("fault", range(1, len(FAULT_NAMES) + 1), ids=FAULT_NAMES)
def test_a_seeded_fault_is_a_mismatch(fault, model, seeded):
    tries = (mismatch(seeded, monoid, model, fault) for monoid in MONOIDS)
    found = next(filter(None, tries), "the traces do not show this fault")
    print(found)
    assert ": field " in found
