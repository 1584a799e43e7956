"""handoff.prometheus. It changes prometheus_client for good, so each program has a process."""

import subprocess
import sys
import textwrap

import pytest
from processes import PATIENCE

import handoff
from handoff._export import client_metrics

START = """
import math, os, sys, pytest, handoff.prometheus
from prometheus_client import *
url = sys.argv[1]
"""


@pytest.fixture
def program(start_root):
    url = start_root(handoff.find_type("prometheus"), type_name="prometheus")

    def run(code):
        command = [
            sys.executable,
            "-Wignore:This process",
            "-c",
            START + textwrap.dedent(code),
            url,
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    run.url = url
    return run


def test_totals_are_those_that_one_process_would_have(program, gateway):
    work = """
        disable_created_metrics()
        hits = Counter("hits", "Hits,\\nby path.", ["path"])
        seconds = Histogram("wait", "Waits.", ["path"], unit="seconds", buckets=[0.5, 2, 10])
        sizes, odd = Summary("size", "Sizes."), Summary("odd", "Odd.")
        idle = Counter("idle_total", "Never counted.")
        def work(n):
            hits.labels('a"\\\\\\n').inc(0.25 * n)
            seconds.labels(path="/").observe(n)
            sizes.observe(-n)
            odd.observe(math.inf)
        def show():
            for metric in (hits, seconds, sizes, odd, idle):
                print(generate_latest(metric).decode(), end="")
    """
    alone = program(f"{work}\n        for n in range(5): work(n)\n        show()")
    shared = program(f"""
        client = handoff.prometheus.install(url)
        assert handoff.prometheus.install([url]) is client
        {work}
        work(0)
        for n in range(1, 5):
            if os.fork() == 0:
                work(n)
                sys.exit()
            assert os.wait()[1] == 0
        show()
    """)
    assert shared == alone
    assert 'wait_seconds_bucket{le="2.0",path="/"} 3.0\n' in shared
    everything = program("""
        handoff.prometheus.install(url)
        handoff.prometheus.Collector(registry := CollectorRegistry())
        print(generate_latest(registry).decode(), end="")
    """)
    assert sorted(everything.splitlines()) == sorted(alone.splitlines())
    scraped = (
        gateway(program.url).ask("/metrics")[1].replace('path="/",le="2.0"', 'le="2.0",path="/"')
    )
    assert {line for line in alone.splitlines() if "_bucket{" not in line} < {*scraped.splitlines()}
    assert 'wait_seconds_bucket{le="2.0",path="/"} 3.0\n' in scraped


def test_gauges_that_are_monoids_work_and_the_others_are_refused_by_name(program):
    program("""
        handoff.prometheus.install(url)
        modes = ["sum", "max", "min", "mostrecent"]
        gauges = [Gauge(mode, "", multiprocess_mode=mode) for mode in modes]
        assert [REGISTRY.get_sample_value(mode) for mode in modes] == [0, None, None, None]
        for gauge in gauges:
            gauge.set(1e20)
            gauge.set(0.1)
        REGISTRY.get_sample_value("sum")
        if os.fork() == 0:
            gauges[0].inc(3)
            gauges[0].dec()
            for gauge in gauges:
                gauge.set(7)
            sys.exit()
        assert os.wait()[1] == 0
        assert [REGISTRY.get_sample_value(mode) for mode in modes] == [7.1, 1e20, 0.1, 7]

        queues = Gauge("queue", "", ["name"], multiprocess_mode="sum")
        for _ in range(3):
            queues.clear()
            queues.labels("a").set(5)
        assert REGISTRY.get_sample_value("queue", {"name": "a"}) == 5

        for mode in ["all", "liveall", "livesum", "livemax", "livemin", "livemostrecent"]:
            with pytest.raises(ValueError, match=f"'busy' has multiprocess_mode='{mode}'"):
                Gauge("busy", "", ["pool"], multiprocess_mode=mode)
        with pytest.raises(ValueError, match="multiprocess_mode='all'"):
            Gauge("busy", "")
        with pytest.raises(ValueError, match="set_function"):
            gauges[0].set_function(lambda: 1)
        with pytest.raises(ValueError, match="could never come back"):
            gauges[0].set(math.nan)
    """)


def test_what_would_count_in_one_process_only_is_refused(program):
    program("""
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = "."
        with pytest.raises(handoff.Error, match="unset PROMETHEUS_MULTIPROC_DIR"):
            handoff.prometheus.install(url)
        del os.environ["PROMETHEUS_MULTIPROC_DIR"]
        early = Counter("early", "", registry=None)
        with pytest.raises(handoff.Error, match="counter:early was made before install"):
            handoff.prometheus.install(url)
        del early
        handoff.prometheus.install(url)
        with pytest.raises(handoff.Error, match="with other servers"):
            handoff.prometheus.install([url, url])
    """)


def test_the_stored_type_is_fixed_and_foreign_keys_are_passed_over():
    kind = handoff.prometheus.TYPE
    assert kind.signature == (
        "record(help:map(latest),marks:map(set(str)),sum:map(floatsum),max:map(max(float64)),"
        "min:map(min(float64)),mostrecent:map(latest))"
    )
    key = client_metrics.series_key("hits", "counter", "_total", {"b": "é", "a": " ["})
    assert key == 'hits ["counter","_total",{"a":" [","b":"é"}]'
    foreign = ["", "hits", 'a ["counter"]', 'a ["histogram","_bucket",{}]', 'a ["sum","",[1]]']
    value = kind.of({"marks": dict.fromkeys([key, *foreign], ""), "sum": {key: 2}})
    assert [group.samples for group in client_metrics.groups_of(value)] == [[("_total", (), 2)]]
