"""Forks workers that each count once and end, and times a scrape after 10 and after 1,000."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time

PATHS = [f"/page/{number}" for number in range(10)]


def main(mode, stack):
    folder = stack.enter_context(tempfile.TemporaryDirectory(dir=sys.argv[2]))
    client = None
    if mode == "handoff":
        import handoff.prometheus

        command = [sys.executable, "-m", "handoff", "serve", "--type", "prometheus"]
        command += ["--data", f"{folder}/data", "--listen", "tcp://127.0.0.1:0"]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.terminate)
        client = handoff.prometheus.install(server.stdout.readline().strip(), wait=True)
        stack.callback(client.close)
    else:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
    import prometheus_client as prometheus
    from prometheus_client.multiprocess import MultiProcessCollector

    hits = prometheus.Counter("hits", "Requests.", ["path"])
    waits = prometheus.Histogram("waits", "Seconds.", ["path"])
    registry = prometheus.CollectorRegistry()
    (handoff.prometheus.Collector if client else MultiProcessCollector)(registry)

    def scrape():
        start = time.perf_counter()
        prometheus.generate_latest(registry)
        return time.perf_counter() - start

    figures = {}
    for worker in range(1, 1001):
        if os.fork() == 0:
            for path in PATHS:
                hits.labels(path).inc()
                waits.labels(path).observe(0.2)
            if client:
                client.close()
            os._exit(0)
        os.wait()
        if worker in (10, 1000):
            assert registry.get_sample_value("hits_total", {"path": PATHS[0]}) == worker
            figures[worker] = statistics.median(scrape() for _ in range(9))
    for workers, seconds in figures.items():
        print(workers, seconds)


with contextlib.ExitStack() as resources:
    main(sys.argv[1], resources)
