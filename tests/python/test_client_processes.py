"""Clients in processes that fork, exit, are interrupted or are killed."""

import concurrent.futures
import contextlib
import http.client
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import textwrap

import pytest
from processes import PATIENCE, wait_until


@pytest.fixture
def script(tmp_path):
    """Starts a program, in which URL is its first argument."""
    started = []

    def start(code, *arguments, first=""):
        head = f"import math, os, sys, threading, handoff\nURL = sys.argv[1]\nLONG = {PATIENCE}\n"
        (tmp_path / "program.py").write_text(f"{first}\n{head}{textwrap.dedent(code)}")
        # Python 3.12 warns of any fork in a process with threads.
        warnings = ["-Werror", "-Wignore:This process:DeprecationWarning"]
        command = [sys.executable, "-u", *warnings, "program.py", *map(str, arguments)]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def finish(process):
    """Return what a program wrote to standard output and to standard error."""
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output, errors


@pytest.mark.parametrize("data", ["", "parent.db"])
def test_four_children_forked_mid_flush(servers, proxy, script, data):
    root = servers.start()
    link = proxy(root.url)

    def stall_with_a_slot_open(_):
        if root.status()["slots"] == 1:
            link.on_reply = lambda _: None
            link.requests = "hold"

    link.on_reply = stall_with_a_slot_open
    program = script(
        """
        clicks = handoff.connect(URL, handoff.Counter, data=sys.argv[2] or None, timeout=LONG)
        incr, parent = clicks.incr, clicks.id
        incr(5)
        flushing = threading.Thread(target=clicks.flush)
        flushing.start()
        input()
        assert clicks.pending == 5 and flushing.is_alive()
        for _ in range(4):
            if os.fork() == 0:
                incr()
                assert clicks.id != parent and clicks.pending <= 1
                clicks.close()
                sys.exit()
        print("forked")
        assert [os.wait()[1] for _ in range(4)] == [0] * 4
        flushing.join()
        clicks.close()
        """,
        link.url,
        data,
    )
    wait_until(lambda: link.requests == "hold")
    print(file=program.stdin, flush=True)
    assert program.stdout.readline() == "forked\n"
    link.requests = "pass"
    assert finish(program) == ("", "")
    assert root.total() == 9
    assert root.status()["slots"] == 0


def test_forks_at_any_moment_of_a_busy_durable_client(servers, script):
    root = servers.start("counter-map")
    program = script(
        """
        hits = handoff.connect(URL, handoff.CounterMap, data="parent.db", timeout=LONG)
        count, forking = 0, True

        def work():
            global count
            while forking:
                hits.incr("parent")
                count += 1
                hits.refresh()

        thread = threading.Thread(target=work)
        thread.start()
        for number in range(30):
            hits.incr("buffered")
            if os.fork() == 0:
                if number % 3 == 1:
                    hits.incr("child")
                elif number % 3 == 2:
                    handoff.connect(URL, handoff.CounterMap, data=f"{number}.db").incr("own file")
                sys.exit()
            assert os.wait()[1] == 0
        forking = False
        thread.join()
        print(count)
        """,
        root.url,
    )
    output, errors = finish(program)
    assert errors == ""
    assert root.total() == {"parent": int(output), "buffered": 30, "child": 10, "own file": 10}


def test_a_fork_waits_for_a_lock_that_the_clients_thread_holds(servers, script):
    program = script(
        """
        import logging
        lock, held, forking = threading.Lock(), threading.Event(), threading.Event()

        class Locking(logging.Handler):
            def emit(self, record):
                with lock:
                    held.set()
                    forking.wait()

        logging.getLogger("handoff").addHandler(Locking())
        import handoff._runtime.loop
        handoff._runtime.loop._FORK_SECONDS = LONG
        os.register_at_fork(before=forking.set)
        sys.setswitchinterval(LONG)  # so that only a fork which waits lets the handler go on
        handoff.connect(URL, handoff.Counter)
        held.wait()
        if os.fork() == 0:
            os._exit(lock.locked())
        assert os.wait()[1] == 0
        """,
        servers.plan().url,
    )
    assert finish(program) == ("", "")


def test_fork_hooks_may_count(servers, script):
    root = servers.start()
    program = script(
        """
        clicks = handoff.connect(URL, handoff.Counter, timeout=LONG)
        os.register_at_fork(before=lambda: clicks.incr(5), after_in_child=clicks.incr)
        if os.fork() > 0:
            assert os.wait()[1] == 0
        """,
        root.url,
        first="import os, threading; os.register_at_fork(after_in_child=lambda: clicks.incr(10))",
    )
    assert finish(program) == ("", "")
    assert root.total() == 16


def test_a_child_keeps_neither_the_file_nor_a_closed_client(servers, script):
    program = script(
        """
        closed = handoff.connect(URL, handoff.Counter)
        closed.close()
        clicks = handoff.connect(URL, handoff.Counter, data="parent.db")
        from_child, to_parent = os.pipe()
        from_parent, to_child = os.pipe()
        if os.fork() == 0:
            os.write(to_parent, b"!")
            os.read(from_parent, 1)
            clicks.close()
            for client in (clicks, closed):
                try:
                    client.incr()
                except handoff.ClientClosed:
                    print("refused")
            sys.exit()
        os.read(from_child, 1)
        clicks.close()
        handoff.connect(URL, handoff.Counter, data="parent.db").close()
        os.write(to_child, b"!")
        assert os.wait()[1] == 0
        """,
        servers.start().url,
    )
    assert finish(program) == ("refused\nrefused\n", "")


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_pool_workers_flush_when_they_end(servers, script, method):
    root = servers.start()
    program = script(
        """
        import concurrent.futures, multiprocessing
        clicks = handoff.connect(URL, handoff.Counter, timeout=LONG)

        def task(_):
            clicks.incr()

        def flushing_task(_):
            clicks.incr()
            clicks.flush()

        if __name__ == "__main__":
            context = multiprocessing.get_context(sys.argv[2])
            clicks.incr(5)
            pool = context.Pool(2, maxtasksperchild=1)
            pool.map(task, range(100), chunksize=50)
            pool.close()
            pool.join()
            with concurrent.futures.ProcessPoolExecutor(2, context) as executor:
                list(executor.map(task, range(1000), chunksize=100))
            with context.Pool(2) as pool:  # ends by killing its workers
                pool.map(flushing_task, range(10))
        """,
        root.url,
        method,
    )
    assert finish(program) == ("", "")
    assert root.total() == 1115


APPLICATION = """
import handoff
hits = handoff.connect({url!r}, handoff.CounterMap, timeout=60)
hits.incr("preloaded", 5)

def application(environ, start_response):
    hits.incr(environ["PATH_INFO"])
    start_response("200 OK", [])
    return [hits.id.encode()]
"""


def test_gunicorn_with_preload(servers, tmp_path):
    root = servers.start("counter-map")
    (tmp_path / "site_of_mine.py").write_text(APPLICATION.format(url=root.url))

    def get(path):
        connection = http.client.HTTPConnection(*listener.getsockname(), timeout=PATIENCE)
        with contextlib.closing(connection):
            connection.request("GET", path)
            return connection.getresponse().read()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "gunicorn", "--preload", "--workers", "3"]
        command += ["--max-requests", "25", "--bind", f"fd://{listener.fileno()}"]
        with subprocess.Popen(
            [*command, "site_of_mine:application"],
            cwd=tmp_path,
            env={**os.environ, "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)},
            pass_fds=[listener.fileno()],
        ) as gunicorn:
            try:
                with concurrent.futures.ThreadPoolExecutor(4) as pool:
                    ids = set(pool.map(get, ["/a", "/b"] * 100))
            finally:
                gunicorn.terminate()
    assert gunicorn.returncode == 0
    assert len(ids) >= 8
    assert root.total() == {"preloaded": 5, "/a": 100, "/b": 100}
    assert root.status()["slots"] == 0


def test_gevent_is_refused_before_a_file_is_made(servers, script, tmp_path):
    program = script(
        """
        for start in (
            lambda: handoff.connect(URL, handoff.Counter, data="client.db"),
            handoff.Server(handoff.Counter, "root.db").start,
        ):
            try:
                start()
            except handoff.Error as error:
                print(error)
        """,
        servers.plan().url,
        first="from gevent import monkey; monkey.patch_all()",
    )
    assert finish(program)[0].count("needs real threads, and gevent has replaced them") == 2
    assert not list(tmp_path.glob("*.db*"))


def test_exit_closes_every_client_and_logs_what_is_left(servers, script):
    root, down = servers.start(), servers.plan()
    program = script(
        """
        import asyncio, atexit
        atexit.register(lambda: clicks.incr(10))
        clicks = handoff.connect(URL, handoff.Counter, timeout=LONG)
        clicks.incr()
        handoff.connect(sys.argv[2], handoff.Counter, timeout=0.01).incr(7)

        async def main():
            (await handoff.connect_async(URL, handoff.Counter, timeout=LONG)).incr(100)

        asyncio.run(main())
        handoff.connect(URL, handoff.Counter, data="client.db", timeout=LONG).incr(1000)
        """,
        root.url,
        down.url,
    )
    assert "closed with 7 pending, and it may be lost" in finish(program)[1]
    assert root.total() == 1111


def test_an_embedded_server_stops_at_exit_after_its_clients(servers, script):
    root = servers.plan()
    program = script(
        """
        handoff.Server(handoff.Counter, sys.argv[2], listen=URL, id="server0").start()
        handoff.connect(URL, handoff.Counter, timeout=LONG).incr(7)
        """,
        root.url,
        root.data,
    )
    assert finish(program) == ("", "")
    assert not os.path.exists(f"{root.data}-wal")
    assert root.start().total() == 7


def test_what_a_timed_out_flush_reports_survives_kill_9(servers, script, tmp_path):
    root = servers.plan()
    program = script(
        """
        clicks = handoff.connect(URL, handoff.Counter, data="client.db")
        clicks.incr(7)
        try:
            clicks.flush(0)
        except handoff.FlushTimeout:
            os.kill(os.getpid(), 9)
        """,
        root.url,
    )
    assert program.wait(PATIENCE) == -signal.SIGKILL
    root.start()
    assert root.total(data=tmp_path / "client.db") == 7


def test_ctrl_c_interrupts_a_wait_and_loses_nothing(servers, script, tmp_path):
    root = servers.plan()
    program = script(
        """
        import signal, time, traceback
        signal.signal(signal.SIGINT, signal.default_int_handler)
        clicks = handoff.connect(URL, handoff.Counter, data="client.db", timeout=math.inf)
        main = threading.get_ident()

        def interrupt_inside(name):
            while True:
                frame = sys._current_frames()[main]
                callers = [caller.f_code.co_name for caller, _ in traceback.walk_stack(frame)]
                if callers[0] == "wait" and name in callers:
                    return os.kill(os.getpid(), signal.SIGINT)
                time.sleep(0.01)

        for wait in (clicks.flush, clicks.refresh, clicks.close):
            threading.Thread(target=interrupt_inside, args=[wait.__name__]).start()
            try:
                clicks.incr()
                wait()
            except KeyboardInterrupt:
                print(wait.__name__)
        """,
        root.url,
    )
    output, errors = finish(program)
    assert output.split() == ["flush", "refresh", "close"]
    assert "closed with 3 pending, and it is kept in client.db" in errors
    root.start()
    assert root.total(data=tmp_path / "client.db") == 3
