"""A signal handler may raise at any step of a wait. Nothing hangs, is swallowed or is lost."""

import contextlib
import faulthandler
import gc
import itertools
import operator
import os
import signal
import sys
import threading

import pytest
from processes import PATIENCE, wait_until
from serving import total

import handoff

SUM = handoff.Monoid("sum", zero=0, plus=operator.add, join=max, monotone=True)

# Ctrl-C, and what alarms raise. The standard library itself catches the last two in places.
each_error = pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError, RuntimeError])


@pytest.fixture(autouse=True)
def no_hang():
    faulthandler.dump_traceback_later(5 * PATIENCE, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


def is_interrupted(call, step, error):
    """Raise where Python runs signal handlers: as a function starts, and after a built-in one.

    False if the call has fewer steps.
    """
    raised, steps = error("interrupted"), itertools.count()

    def interrupt(frame, event, _):
        mine = frame.f_code.co_filename == __file__ or "weakref" in frame.f_code.co_filename
        if event in ("call", "c_return") and not mine and next(steps) == step:
            raise raised

    caught = None
    gc.disable()  # Python drops what is raised in a finaliser, or a weak reference's callback
    try:
        sys.setprofile(interrupt)
        call()
    except BaseException as exception:
        caught = exception
    finally:
        sys.setprofile(None)
        gc.enable()
    if next(steps) <= step:
        assert caught is None or isinstance(caught, handoff.FlushTimeout)
        return False
    assert caught is raised, f"at step {step}"
    return True


def until_uninterrupted(attempt):
    """Call `attempt(step)` for each step, until it returns False."""
    assert len(list(itertools.takewhile(attempt, itertools.count()))) > 5


@each_error
@pytest.mark.parametrize("kind", [handoff.Counter, SUM], ids=["buffered", "python"])
@pytest.mark.parametrize("wait", ["flush", "refresh"])
def test_a_client_goes_on_after_an_interrupted_wait(start_root, kind, wait, error):
    url, issued = start_root(kind), itertools.count(1)
    with handoff.connect(url, kind, timeout=PATIENCE) as client:

        def attempt(step):
            client.add(1)
            interrupted = is_interrupted(getattr(client, wait), step, error)
            count = next(issued)
            wait_until(lambda: total(url, kind) == count)  # by itself, so its thread is awake
            return interrupted

        until_uninterrupted(attempt)


@each_error
def test_a_timeout_may_be_interrupted(proxy, error):
    client = handoff.connect(proxy().url, SUM, timeout=0)
    client.add(7)
    until_uninterrupted(lambda step: is_interrupted(client.flush, step, error))
    with pytest.raises(handoff.FlushTimeout, match="closed with 7 pending"):
        client.close(1)


@each_error
def test_an_interrupted_close_keeps_every_update(start_root, tmp_path, error):
    url, data, issued = start_root(handoff.Counter), tmp_path / "client.db", itertools.count(1)

    def attempt(step):
        client = handoff.connect(url, handoff.Counter, data=data, timeout=PATIENCE)
        client.incr()
        interrupted = is_interrupted(client.close, step, error)
        with contextlib.suppress(handoff.FlushTimeout):
            client.close(1)
        assert total(url, data=data) == next(issued)
        return interrupted

    until_uninterrupted(attempt)


@each_error
def test_a_server_may_be_interrupted_as_it_starts_and_stops(tmp_path, error):
    def attempt(step):
        server = handoff.Server(handoff.Counter, tmp_path / "root.db")
        interrupted = is_interrupted(lambda: server.start().close(), step, error)
        server.close()
        return interrupted

    until_uninterrupted(attempt)


@each_error
def test_a_command_may_be_interrupted(start_root, error):
    url = start_root(handoff.Counter)
    until_uninterrupted(
        lambda step: is_interrupted(lambda: handoff.server_status(url), step, error)
    )


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_a_forked_childs_first_call_may_be_interrupted(servers):
    root, issued = servers.start(), itertools.count(5, 5)
    with handoff.connect(root.url, handoff.Counter, timeout=PATIENCE) as client:

        def attempt(tenth):
            if (child := os.fork()) == 0:
                try:
                    if not is_interrupted(client.flush, 10 * tenth, KeyboardInterrupt):
                        os._exit(2)
                    client.incr(5)
                    client.close()
                    os._exit(0)
                finally:
                    os._exit(1)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            assert status == 2 or (status, root.total()) == (0, next(issued))
            return status == 0

        until_uninterrupted(attempt)


def test_a_close_inside_an_update_is_refused_and_loses_nothing(start_root):
    def plus(x, y):
        if y == 13 and threading.current_thread() is threading.main_thread():
            client.close()  # as a handler of SIGTERM might
        return x + y

    url = start_root(SUM)
    with handoff.connect(
        url, handoff.Monoid("sum", zero=0, plus=plus, join=max, monotone=True)
    ) as client:
        client.add(7)
        with pytest.raises(handoff.Busy):
            client.add(13)
        client.add(1)
    assert total(url, SUM) == 8


def test_real_signals_in_a_stream_of_flushes(start_root):
    url, issued, hits, armed = start_root(handoff.Counter), 0, 0, []
    main, done = threading.get_ident(), threading.Event()

    def handle(*_):
        if armed:
            raise armed.pop()

    def pester():
        while not done.wait(0.0005):
            signal.pthread_kill(main, signal.SIGUSR1)

    previous = signal.signal(signal.SIGUSR1, handle)
    thread = threading.Thread(target=pester)
    with handoff.connect(url, handoff.Counter, timeout=PATIENCE) as client:
        thread.start()
        try:
            while hits < 300:
                client.incr()
                issued += 1
                try:
                    armed.append(InterruptedError())
                    client.flush()
                    assert armed.pop()  # or the handler's exception was swallowed
                except InterruptedError:
                    hits += 1
        finally:
            done.set()
            thread.join()
            signal.signal(signal.SIGUSR1, previous)
    assert total(url) == issued
