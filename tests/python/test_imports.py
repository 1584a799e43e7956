"""Parts of the package load when they are first used, and nothing else shows that they do."""

import ast
import inspect
import pickle
import subprocess
import sys
import textwrap

import pytest
from processes import PATIENCE

import handoff
from handoff import cli

UNUSED = {"handoff._sim", "handoff.laws", "handoff.proofs", "importlib.metadata"}
UNUSED |= {f"handoff._display.{name}" for name in ("html", "diagram", "plot", "widget")}
NETWORK = {"asyncio", "ssl", "sqlite3", "handoff._runtime"}


@pytest.fixture
def fresh(tmp_path):
    """Runs a program after a bare import, in a process of its own, and returns its output."""

    def run(code):
        command = [sys.executable, "-Wignore:This process:DeprecationWarning", "-c"]
        command.append(f"import os, sys, handoff\n{textwrap.dedent(code)}")
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run


SERVER = "handoff.Server(handoff.Counter, 'data', listen='tcp://127.0.0.1:0')"
COMMAND = "from handoff.cli import main\nassert main({}) == 0"


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("", UNUSED | NETWORK | {"handoff._model", "handoff._display", "handoff.monoids"}),
        ("handoff.Counter().incr()", UNUSED | NETWORK | {"handoff.monoids"}),
        ("handoff.Replica(handoff.monoids.Max()).add(1)", UNUSED | NETWORK),
        (COMMAND.format("['--help']"), UNUSED | NETWORK | {"handoff._model"}),
        (COMMAND.format("['serve', '--help']"), UNUSED),
        (COMMAND.format("['add', '--help']"), UNUSED),
        (
            f"with {SERVER} as server:\n"
            "    from handoff.cli import main\n"
            "    assert main(['get', '--server', server.urls[0]]) == 0",
            UNUSED,
        ),
    ],
    ids=["bare", "counter", "replica", "help", "serve", "add", "get"],
)
def test_what_is_not_used_is_not_loaded(fresh, code, unloaded):
    listing = "print(*(name for name in sys.modules if name not in before))"
    start = subprocess.check_output([sys.executable, "-c", "import sys; print(set(sys.modules))"])
    output = fresh(f"before = {start.decode()}{code}\n{listing}")
    loaded = set(output.splitlines()[-1].split())
    assert "handoff._core" in loaded
    assert loaded & unloaded == set()


def test_type_checkers_see_the_names_that_load():
    (block,) = (n for n in ast.parse(inspect.getsource(handoff)).body if isinstance(n, ast.If))
    imports = [node for node in block.body if isinstance(node, ast.ImportFrom)]
    seen = {alias.asname: node.module for node in imports for alias in node.names}
    loaded = {name: f"handoff.{module}" for name, module in handoff._HOMES.items()}
    assert seen == loaded | dict.fromkeys(handoff._MODULES, "handoff")


def test_the_summary_of_a_command_is_its_docstrings():
    lines = {m.__name__.rpartition(".")[2]: m.__doc__.partition("\n")[0] for m in cli.COMMANDS}
    assert lines == cli._SUMMARIES


def test_every_name_is_there_and_no_part_asks_for_one_as_it_loads(fresh):
    fresh("""
        import pydoc
        assert {*handoff.__all__, "clients", "laws", "__version__"} <= set(dir(handoff))
        assert not hasattr(handoff, "Countr")
        find = handoff.__getattr__
        del handoff.__getattr__
        for name in set(dir(handoff)) - set(vars(handoff)):
            find(name)
        from handoff import *
        assert (simulate, monoids) == (handoff.simulate, sys.modules["handoff.monoids"])
        assert "check_laws(" in pydoc.plain(pydoc.render_doc(handoff))
    """)


def test_a_class_has_its_public_name_before_anyone_asks_for_it(fresh):
    counter = handoff.Counter("a")
    counter.incr(3)
    output = fresh(f"""
        import pickle
        counter = pickle.loads({pickle.dumps(counter)!r})
        from handoff._message import Message
        print(counter.value, type(counter), Message)
        try:
            counter.from_bytes(b"")
        except ValueError as error:
            print(type(error))
    """)
    names = "<class 'handoff.Counter'> <class 'handoff.Message'>\n<class 'handoff.DecodeError'>"
    assert output == f"3 {names}\n"


def test_first_use_by_many_threads_at_once(fresh):
    fresh("""
        import importlib, threading
        sys.setswitchinterval(1e-5)
        names = [*handoff.__all__, "handoff.laws", "handoff.clients", "handoff.cli.get"]
        barrier, found = threading.Barrier(len(names)), {}
        def use(name):
            barrier.wait()
            found[name] = importlib.import_module(name) if "." in name else getattr(handoff, name)
        threads = [threading.Thread(target=use, args=[name]) for name in names]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert all(found[name] is getattr(handoff, name) for name in handoff.__all__)
    """)


def test_a_fork_while_another_thread_loads_a_part(fresh):
    fresh(f"""
        import signal, threading, time
        loading, forking = threading.Event(), threading.Event()
        def stall(event, arguments):
            if event == "import" and arguments[0] == "handoff._model.replica":
                loading.set()
                forking.wait()
                time.sleep(0.05)
        sys.addaudithook(stall)
        os.register_at_fork(before=forking.set)
        threading.Thread(target=lambda: handoff.Counter).start()
        loading.wait()
        if os.fork() == 0:
            signal.alarm({int(PATIENCE)})
            os._exit(handoff.Counter().value)
        assert os.wait()[1] == 0
    """)


@pytest.mark.parametrize("used", ["start()", ""], ids=["before the exit", "first at the exit"])
def test_an_exit_hook_from_before_the_first_use_can_count(fresh, used):
    if not used and sys.version_info >= (3, 12):
        pytest.skip("this Python may refuse to start a thread as it exits")
    fresh(f"""
        import atexit, functools
        @functools.cache
        def start():
            server = {SERVER}.__enter__()
            return handoff.connect(server.urls, handoff.Counter)
        atexit.register(lambda: start().incr(7))
        {used}
    """)
    output = fresh(f"""
        with {SERVER} as server, handoff.connect(server.urls, handoff.Counter) as client:
            client.refresh()
            print(client.value)
    """)
    assert output == "7\n"


def test_a_fork_hook_from_before_the_first_use_can_flush(fresh):
    output = fresh(f"""
        os.register_at_fork(before=lambda: (client.incr(), client.flush(), print(client.pending)))
        with {SERVER} as server, handoff.connect(server.urls, handoff.Counter) as client:
            if os.fork() == 0:
                os._exit(0)
            os.wait()
    """)
    assert output == "0\n"
