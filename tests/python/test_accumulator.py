"""handoff.Accumulator. tests/integrations has it on Dask and joblib."""

import multiprocessing
import operator
import pickle
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest
from processes import PATIENCE
from serving import ELSEWHERE

import handoff
from handoff.monoids import Count, MapOf, Once


def count(total, task):
    total.record({task // 2: task // 2})


@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_pool_that_kills_its_workers_loses_nothing(servers, tmp_path, method):
    (tmp_path / "jobs.py").write_text("from handoff.monoids import *\ndone = Once(Count())")
    with handoff.Accumulator(servers.start("jobs:done").url, Once(Count())) as total:
        total.record({"parent": 1000})
        with multiprocessing.get_context(method).Pool(2) as pool:
            pool.starmap(count, [(total, task) for task in range(40)])
        assert total.read() == 1000 + sum(range(20))


def test_copies_in_one_process_share_a_connection(serve):
    server = serve(kind=handoff.CounterMap)
    with handoff.Accumulator(server.url, handoff.CounterMap, timeout=PATIENCE) as total:
        assert server.status()["connections"] == 0
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda key: pickle.loads(pickle.dumps(total)).record(key), "abaca" * 8))
        assert server.status()["connections"] == 1
        assert total.read(iter("ab")) == {"a": 24, "b": 8}
    total.add("c")
    assert total.read(prefix="c") == {"c": 9}
    total.close()


def test_tls_and_a_token_travel_as_files(serve, certificates, tmp_path):
    (token := tmp_path / "token").write_text("secret")
    kind = MapOf(Count())
    server = serve(kind=kind, listen="tls://127.0.0.1:0", ssl=certificates.server, token=token)
    data = pickle.dumps(handoff.Accumulator(server.url, kind, tls_ca=certificates.ca, token=token))
    assert b"secret" not in data
    with pickle.loads(data) as total:
        total.add(kind.of_frame({"k": ["a", "a"]}, by=["k"], fields=1))
        assert total.read() == {"a": 2}


def test_mistakes_show_at_once(start_root, proxy):
    url = start_root(Count())
    with pytest.raises(TypeError, match="give tls_ca=FILE"):
        handoff.Accumulator(url, Count(), ssl=ssl.create_default_context())
    with pytest.raises(TypeError, match="takes no 'data'"):
        handoff.Accumulator(url, Count(), data="file")
    with pytest.raises(ValueError, match="needs TLS and a token"):
        handoff.Accumulator(f"tcp://{ELSEWHERE}:1", Count())
    with pytest.raises(handoff.MonoidMismatch):
        handoff.Accumulator(url, Once(Count())).record({1: 1})
    with pytest.raises(TimeoutError):
        handoff.Accumulator(proxy().url, Count(), timeout=0.05).record(1)


def test_each_accumulator_observes_in_its_own_way(start_root):
    letters, words = (
        handoff.Monoid("size", zero=0, plus=operator.add, join=max, of=of)
        for of in (len, lambda text: len(text.split()))
    )
    with handoff.Accumulator(url := start_root(letters), letters) as total:
        total.record("to be or")
        handoff.Accumulator(url, words).record("to be or")
        assert total.read() == 8 + 3
