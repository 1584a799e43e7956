"""A separate C++ project, with a monoid of its own and only Boost and cereal."""

import shutil
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
HEADERS = Path(sysconfig.get_path("platlib")) / "cmeel.prefix"
ABSENT = ("Python", "Python3", "pybind11", "Catch2", "SQLite3", "OpenSSL")
BARE = ["-GNinja", *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ABSENT)]


@pytest.mark.parametrize("way", ["find_package", "add_subdirectory", "FetchContent"])
def test_a_consumer_builds_and_counts(way, tmp_path, run):
    settings = [*BARE, f"-DCMAKE_PREFIX_PATH={HEADERS};{tmp_path / 'moved'}"]
    if way == "find_package":
        run("cmake", "-S", ROOT, "-B", tmp_path / "library", *settings)
        run("cmake", "--install", tmp_path / "library", "--prefix", tmp_path / "prefix")
        shutil.rmtree(tmp_path / "library")
        (tmp_path / "prefix").rename(tmp_path / "moved")
    else:
        settings.append(f"-DHANDOFF_SOURCE={ROOT}")
    source = shutil.copytree(Path(__file__).with_name("consumer"), tmp_path / "source")
    run("cmake", "-S", source, "-B", tmp_path / "build", f"-DWAY={way}", *settings)
    run("cmake", "--build", tmp_path / "build")
    assert run(tmp_path / "build" / "consumer") == "5\n"
