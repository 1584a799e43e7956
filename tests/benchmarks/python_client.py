"""One sample of one side of a row: python_client.py SIDE DISTINCT_KEYS [SERVER_URL]."""

import collections
import random
import sys
import timeit

import prometheus_client

import handoff
from handoff.monoids import Count, Histogram, MapOf, Quantiles, Record

UPDATES = 1_000_000
# The peer's default, in milliseconds.
BOUNDS = [5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10_000]
HISTOGRAMS = MapOf(Record(views=Count(), latency=Histogram(BOUNDS)))
QUANTILES = MapOf(Record(views=Count(), latency=Quantiles()))


def make_keys(distinct):
    """Separate strings whose hashes are not known yet, as if they had been read from a log."""
    numbers = [number % distinct for number in range(UPDATES)]
    random.Random(1).shuffle(numbers)
    return [f"/page/{number}" for number in numbers]


def make_requests(distinct):
    """Paths, each with a latency in milliseconds."""
    dice = random.Random(2)
    return [(path, dice.lognormvariate(3.5, 1)) for path in make_keys(distinct)]


def measure(statement, repeat=1, **names):
    """Wall time, which includes what a client's own thread takes from its caller."""
    seconds = timeit.Timer(statement, "import gc; gc.enable()", globals=names).timeit(repeat)
    print("seconds", seconds / UPDATES)


def check(found, expected):
    if found != expected:
        sys.exit("the count is wrong")


def connect(url, kind):
    client = handoff.connect(url, kind, timeout=120)
    client.refresh([])  # so that it is connected
    return client


def incr(_, url):
    with connect(url, handoff.Counter) as clicks:
        measure("clicks.incr()", UPDATES, clicks=clicks)
        clicks.refresh()
        check(clicks.value, UPDATES)


def count_keys(statement, distinct, url):
    keys = make_keys(distinct)
    with connect(url, handoff.CounterMap) as hits:
        measure(statement, hits=hits, keys=keys)
        hits.refresh()
        check(hits.value, collections.Counter(keys))


def incr_key(distinct, url):
    count_keys("for key in keys: hits.incr(key)", distinct, url)


def incr_many(distinct, url):
    count_keys("hits.incr_many(keys)", distinct, url)


def replica_incr_many(distinct):
    hits, keys = handoff.CounterMap(tier=1), make_keys(distinct)
    measure("hits.incr_many(keys)", hits=hits, keys=keys)
    check(hits.value, collections.Counter(keys))


def held_keys(distinct):
    """As many keys as `make_keys` has distinct ones, and half of them among those."""
    return [f"/page/{number + distinct // 2}" for number in range(distinct)]


def used_replica_incr_many(distinct):
    hits, held, keys = handoff.CounterMap(tier=1), held_keys(distinct), make_keys(distinct)
    hits.incr_many(held)
    measure("hits.incr_many(keys)", hits=hits, keys=keys)
    check(hits.value, collections.Counter(held + keys))


def record(kind, distinct, url):
    requests = make_requests(distinct)
    with connect(url, kind) as pages:
        statement = "for path, ms in requests: pages.record({path: {'views': 1, 'latency': ms}})"
        measure(statement, pages=pages, requests=requests)
        pages.refresh()
        check(
            pages.value, kind.of_many({path: {"views": 1, "latency": ms}} for path, ms in requests)
        )


def record_histogram(distinct, url):
    record(HISTOGRAMS, distinct, url)


def record_quantiles(distinct, url):
    record(QUANTILES, distinct, url)


def fill(distinct, url):
    with connect(url, handoff.CounterMap) as hits:
        hits.incr_many(make_keys(distinct))


def inc(_):
    clicks = prometheus_client.Counter("clicks", "")
    measure("clicks.inc()", UPDATES, clicks=clicks)
    check(prometheus_client.REGISTRY.get_sample_value("clicks_total"), UPDATES)


def labels_inc(distinct):
    hits, keys = prometheus_client.Counter("hits", "", ["path"]), make_keys(distinct)
    measure("for key in keys: hits.labels(key).inc()", hits=hits, keys=keys)
    found = prometheus_client.REGISTRY.get_sample_value("hits_total", {"path": keys[0]})
    check(found, keys.count(keys[0]))


def labels_inc_observe(distinct):
    views = prometheus_client.Counter("views", "", ["path"])
    latency = prometheus_client.Histogram("latency", "", ["path"], buckets=BOUNDS)
    requests = make_requests(distinct)
    statement = (
        "for path, ms in requests: views.labels(path).inc(); latency.labels(path).observe(ms)"
    )
    measure(statement, views=views, latency=latency, requests=requests)
    for name in ("views_total", "latency_count"):
        found = prometheus_client.REGISTRY.get_sample_value(name, {"path": requests[0][0]})
        check(found, UPDATES // distinct)


def counter(distinct):
    counts = collections.Counter()
    measure("counts.update(keys)", counts=counts, keys=make_keys(distinct))
    check(counts.total(), UPDATES)


def used_counter(distinct):
    counts = collections.Counter(held_keys(distinct))
    measure("counts.update(keys)", counts=counts, keys=make_keys(distinct))
    check(counts.total(), distinct + UPDATES)


if __name__ == "__main__":
    sides = (
        incr,
        incr_key,
        incr_many,
        replica_incr_many,
        used_replica_incr_many,
        record_histogram,
        record_quantiles,
        fill,
        inc,
        labels_inc,
        labels_inc_observe,
        counter,
        used_counter,
    )
    {side.__name__: side for side in sides}[sys.argv[1]](int(sys.argv[2]), *sys.argv[3:])
