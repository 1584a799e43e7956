"""A client that is connected at import counts exactly, under the programs that run workers."""

import collections
import sys

import pytest
from processes import PATIENCE, wait_until
from programs import fetch

# Each update waits for far longer than a worker lives, so only the end of one delivers it.
CLIENT = """
import os, sys, time, handoff
from handoff._runtime import driver
driver._LINGER_SECONDS = 600
hits = handoff.connect(os.environ["URL"], handoff.Counter, **{options})
def count():
    for _ in range(3):
        hits.incr()
        time.sleep(0.005)
"""
# Its thread holds the GIL again and again, so a fork would soon catch it so.
BUSY = {"watch": True, "refresh_every": 0.0001}
GRACEFUL = "unix_signal:15 gracefully_kill_them_all"
WSGI = """
def application(environ, start_response):
    count()
    start_response("200 OK", [])
    return [str(os.getpid()).encode()]
"""
ASGI = """
async def application(scope, receive, send):
    count()
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": b""})
"""
CELERY = """
import celery
app = celery.Celery(broker=os.environ["REDIS"], backend=os.environ["REDIS"])
task = app.task(count, name="count")
celery.signals.worker_process_shutdown.connect(lambda **_: hits.incr(0), weak=False)
"""


@pytest.fixture
def root(servers):
    return servers.start("counter")


@pytest.fixture
def write_app(tmp_path):
    return lambda rest, **options: (tmp_path / "app.py").write_text(
        CLIENT.format(options=options) + rest
    )


@pytest.fixture
def redis(launch, address):
    port = address.partition(":")[2]
    launch("redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "").listens(address)
    return f"redis://{address}"


def assert_exact(root, times):
    assert (root.total(), root.status()["slots"]) == (3 * times, 0)


@pytest.mark.parametrize(
    "options",
    [
        "--master",
        "--master --threads 2",
        "--master --py-call-uwsgi-fork-hooks",
        "--master --lazy-apps",
    ],
)
def test_uwsgi(launch, address, root, write_app, options):
    write_app(WSGI, **BUSY)
    command = ["pyuwsgi", "--http-socket", address, "--module", "app", "--processes", 2]
    command += [
        "--max-requests",
        5,
        "--min-worker-lifetime",
        0,
        "--hook-master-start",
        GRACEFUL,
        *options.split(),
    ]
    server = launch(*command, URL=root.url).listens(address)
    served = collections.Counter(fetch(f"http://{address}") for _ in range(22))
    assert len(served) > 2
    # A signal that comes while a worker is leaving makes uWSGI skip the rest of its exit hooks.
    recycled = [f"successfully (pid: {pid})" for pid, requests in served.items() if requests >= 5]
    wait_until(lambda: all(line in server.output() for line in recycled))
    assert server.stop() == 0
    assert_exact(root, 22)


@pytest.mark.parametrize("start", ["1", "2", "from the program"])
def test_uvicorn(launch, address, root, write_app, start):
    write_app(ASGI)
    host, _, port = address.partition(":")
    options = ["--host", host, "--port", port, "--lifespan", "off", "app:application"]
    if start.isdecimal():
        command = ["-m", "uvicorn", *options, "--workers", start]
    else:
        command = ["-c", "import app, uvicorn; uvicorn.main()", *options]
    server = launch(sys.executable, *command, URL=root.url)
    server.listens(address)
    for _ in range(20):
        fetch(f"http://{address}")
    server.stop()
    assert_exact(root, 20)


def test_celery(launch, redis, root, write_app):
    import celery

    write_app(CELERY, wait=True)
    options = ["--concurrency", 4, "--max-tasks-per-child", 6, "--without-mingle"]
    command = [sys.executable, "-m", "celery", "--app", "app", "worker", *options]
    worker = launch(*command, URL=root.url, REDIS=redis, C_FORCE_ROOT="1")
    with celery.Celery(broker=redis, backend=redis) as sender:
        results = [sender.send_task("count") for _ in range(40)]
        while results:
            results.pop().get(timeout=PATIENCE)
    assert worker.stop() == 0
    assert_exact(root, 40)
    assert "ClientClosed" not in worker.output()


@pytest.mark.parametrize("preload", ["", "import app"], ids=["in each job", "before the forks"])
def test_rq(launch, redis, root, write_app, preload):
    import redis as redis_py
    import rq

    write_app("", wait=True)
    with redis_py.Redis.from_url(redis) as connection:
        jobs = [rq.Queue(connection=connection).enqueue("app.count") for _ in range(5)]
        script = f"{preload}\nimport rq.cli\nrq.cli.main(['worker', '--burst', '--url', '{redis}'])"
        worker = launch(sys.executable, "-c", script, URL=root.url)
        # Every job's process has ended by then. RQ itself may take a minute more to unsubscribe.
        wait_until(lambda: "done, quitting" in worker.output())
        assert all(job.is_finished for job in jobs)
    assert_exact(root, 5)


def test_gevent_fails_with_the_remedy(launch, address, root, write_app):
    write_app(WSGI)
    command = [sys.executable, "-m", "gunicorn", "app", "--bind", address, "-k", "gevent"]
    server = launch(*command, URL=root.url)
    wait_until(lambda: server.process.poll() is not None)
    assert server.process.returncode != 0
    assert "use the gthread or the sync worker" in server.output()
