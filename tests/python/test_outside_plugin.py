"""Builds plugins against the installed package, as their authors would."""

import copy
import importlib
import json
import os
import pickle
import re
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from decimal import Decimal
from pathlib import Path

import pybind11
import pytest

import handoff
from handoff._model import plugins
from handoff.cli import main
from handoff.monoids import BloomFilter, CountMin, Quantiles

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(
    Path(handoff.__file__).parent == ROOT / "python/handoff",
    reason="only an installed package has the headers",
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = tmp_path_factory.mktemp("site")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(path)
        yield path


@pytest.fixture(scope="module")
def workshop():
    """A folder to compile in. Its relative paths are the same on each run, as ccache needs."""
    (ROOT / "build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as name:
        yield name


@pytest.fixture(scope="module")
def traffic(site, workshop):
    options = "--quiet --no-build-isolation --no-deps --no-index --no-cache-dir --target"
    project = ROOT / "docs/examples/plugin"
    environment = {key: value for key, value in os.environ.items() if "SKBUILD" not in key}
    environment["SKBUILD_BUILD_DIR"] = workshop
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options.split(), site, project],
        env={**environment, "CMAKE_ARGS": "-DCMAKE_CXX_FLAGS_RELEASE=-O0"},
        check=True,
    )
    importlib.invalidate_caches()
    return importlib.import_module("traffic")


@pytest.fixture(scope="module")
def unusual(site, workshop):
    """Without CMake: `get_include` must be enough."""
    includes = [
        handoff.get_include(),
        pybind11.get_include(),
        sysconfig.get_path("include"),
        Path(sysconfig.get_path("platlib")) / "libboost_headers/include",
        Path(sysconfig.get_path("platlib")) / "cmeel.prefix/include",
    ]
    launcher = shlex.split(os.environ.get("CMAKE_CXX_COMPILER_LAUNCHER", ""))
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    command = [*launcher, *compiler, "-std=c++20", "-fPIC", "-fvisibility=hidden"]
    command += [f"-I{path}" for path in includes]
    command += ["-c", Path(__file__).with_name("unusual_plugins.cpp"), "-o", "plugins.o"]
    subprocess.run(command, check=True, cwd=workshop)
    command = [*compiler, "-shared", "plugins.o", "-o", site / "unusual_plugins.so"]
    command += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    subprocess.run(command, check=True, cwd=workshop)
    importlib.invalidate_caches()
    return importlib.import_module("unusual_plugins")


def test_the_cmake_directory_holds_the_package():
    assert (Path(handoff.get_cmake_dir()) / "handoffConfig.cmake").is_file()


def test_one_call_makes_a_replica_class(traffic, gossip):
    root, client = traffic.Traffic("r", tier=0), traffic.Traffic("c", tier=1)
    client.served(100)
    client.add(301)
    gossip(root, client)
    assert root.value == {"requests": 2, "bytes": 401}
    assert root.mean() == 200
    assert (client.tokens, root.slots) == ({}, {})
    assert pickle.loads(pickle.dumps(root)) == copy.copy(root) == root
    assert traffic.Traffic.from_bytes(root.to_bytes()) == root
    assert traffic.Traffic.__doc__ == "Requests and their bytes."
    assert root.served.__doc__ == "Count a response of this size."


def test_a_client_has_its_methods(traffic, start_root):
    with handoff.connect(start_root(traffic.Traffic), traffic.Traffic, timeout=60) as client:
        client.served(100)
        client.add(301)
        with pytest.raises(handoff.NotFetched):
            client.mean()
        client.refresh()
        assert (client.value, client.mean()) == ({"requests": 2, "bytes": 401}, 200)


def test_its_arguments_are_checked(traffic):
    replica = traffic.Traffic()
    with pytest.raises(ValueError, match="negative"):
        replica.served(-1)
    with pytest.raises(TypeError, match=r"served\(\) takes 1 argument, not 2"):
        replica.served(1, 2)
    with pytest.raises(handoff.MonoidMismatch):
        replica.merge(handoff.PNCounter())
    assert replica.value == {"requests": 0, "bytes": 0}


def test_its_entry_point_names_it(traffic):
    assert handoff.find_type("traffic") is traffic.Traffic


def test_it_is_law_checked_on_its_own_samples(traffic):
    assert handoff.check_laws(traffic.Traffic).ok


def test_a_module_built_for_another_abi_does_not_load(traffic, site):
    program = "import handoff; handoff._core.ABI = 'revision 0'; import traffic"
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=site, capture_output=True, text=True, check=False
    )
    assert result.returncode == 1
    assert "ImportError: traffic was built for another handoff" in result.stderr
    assert "handoff has: revision 0" in result.stderr


def test_a_module_built_with_another_pybind11_says_which_to_use():
    other = re.sub(r"(pybind11_internals_v)\d+", r"\g<1>99", handoff._core.ABI)
    remedy = f"does not share its internals .* pybind11=={pybind11.__version__}"
    with pytest.raises(ImportError, match=remedy):
        plugins.check_abi("traffic", other)


def test_a_value_that_python_cannot_show_appears_as_bytes(unusual):
    monoid = unusual.Box.monoid
    assert monoid.of((3, 4)) == b"\x03\x04"
    assert monoid.read(monoid.plus(b"\x03\x04", b"\x05\x01")) == (5, 4)
    with pytest.raises(handoff.DecodeError):
        monoid.read(b"\x03")
    with pytest.raises(TypeError, match="an event must be a tuple"):
        monoid.of(3)


def test_the_catalogues_results_convert(unusual):
    sales = unusual.Sales()
    for event in [(7, 5), (8, 20)]:
        sales.add(event)
    assert (sales.value.head, sales.takings()) == (8, Decimal("25.00"))
    amount, spread, sizes = sales.value.buckets[7]
    assert (amount, sizes) == (Decimal("5.00"), [0, 1, 0])
    assert spread == Quantiles().of(5).read()
    monoid = unusual.Sales.monoid
    assert monoid.read(monoid.plus(monoid.of((7, 5)), monoid.of((8, 20)))) == sales.value


def test_sketches_times_and_items_convert(unusual):
    sketches = [
        each.of("a").read() for each in (CountMin(8, 2, seed=1), BloomFilter(10, 0.1, seed=1))
    ]
    assert unusual.results(2**60 + 1, b"item") == (*sketches, 2**60 + 1, b"item")


def test_an_event_of_several_parts_is_a_json_array(unusual, tmp_path, capsys):
    (tmp_path / "events").write_text("[3, 4]\n[5, 1]\n")
    words = ["--type", "unusual_plugins:Box", "--events", str(tmp_path / "events"), "--json"]
    assert main(["simulate", *words]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == [5, 4]


def test_methods_may_be_lambdas_and_may_replace_add(unusual):
    box = unusual.Box()
    box.add(1, 9)
    box.square(4)
    assert box.value == (4, 9)
    assert box.scaled(0.5) == 2.0
    with pytest.raises(TypeError, match="convertible to double, not str"):
        box.scaled("half")


def test_record_yields_to_a_plugins_own_method(unusual, start_root):
    url = start_root(unusual.Box)
    with handoff.connect(url, unusual.Box, watch=True, timeout=60) as client:
        for box in (unusual.Box(), client):
            box.add(1, 9)
            box.record(4, 2)
            with pytest.raises(ValueError, match="off the map"):
                box.square(101)
            assert box.value == (4, 9)
        client.flush()  # the client's own
    url = start_root(unusual.Sales)
    with handoff.connect(url, unusual.Sales, watch=True, timeout=60) as client:
        for sales in (unusual.Sales(), client):
            sales.add((7, 5))
            assert sales.record() == 5


def test_a_clients_buffer_takes_only_what_its_node_will(unusual, start_root):
    with handoff.connect(start_root(unusual.Tags), unusual.Tags, timeout=60) as tags:
        frames = []
        sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame))
        tags.tag("abc", 2), tags.record("ab")
        sys.setprofile(None)
        assert frames == []
        tags.add("c")
        with pytest.raises(ValueError, match="not UTF-8"):
            tags.tag("é", 1)
        with pytest.raises(ValueError, match="too long"):
            tags.tag("x" * 5000, 4096)
        with pytest.raises(TypeError, match="takes 2 arguments, not 1"):
            tags.tag("a")
        with pytest.raises(TypeError, match="keyword"):
            tags.tag("a", bytes=1)
        tags.refresh()
        assert tags.value == {"ab": 2, "c": 1}


def test_a_table_feeds_a_plugin_by_events_or_by_its_parts(traffic, unusual):
    frame = {"day": [1, 2, 2], "price": [3, 20, None], "big": [1, 101, 1]}
    assert traffic.Traffic.monoid.of_frame(frame, fields="price") == {"requests": 2, "bytes": 23}
    sales = unusual.Sales.monoid
    expected = sales.plus(sales.of((1, 3)), sales.of((2, 20)))
    assert sales.of_frame(frame, fields=("day", "price")) == expected
    assert sales.of_frame(frame, by="day", fields="price") == expected
    with pytest.raises(ValueError, match=r"^row 1, columns 'big' and 'day': x is off the map"):
        unusual.Box.monoid.of_frame(frame, fields=("big", "day"))


def test_errors_cross_from_the_plugin(unusual):
    box = unusual.Box()
    with pytest.raises(handoff.CountOverflow, match="unlucky"):
        box.square(13)
    with pytest.raises(ValueError, match="off the map"):
        box.square(101)
    assert box.value == (0, 0)


def test_a_method_cannot_hide_the_replicas_own(unusual):
    with pytest.raises(ValueError, match="'merge' is taken"):
        unusual.bind_clashing(unusual)
