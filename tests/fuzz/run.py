"""Builds the libFuzzer targets and runs them in turn. A corpus has one hex input to a line."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pybind11

HERE = Path(__file__).resolve().parent
BUILD = HERE.parents[1] / "build" / "fuzz"
TARGETS = sorted(path.stem for path in (HERE / "corpus").glob("*.txt"))
IN_PYTHON = ("events", "export", "request", "table")  # see parsers.py
LIMITS = [
    "-max_len=2048",
    "-len_control=10",
    "-timeout=10",
    "-rss_limit_mb=1024",
    "-malloc_limit_mb=64",
]
KEPT = 60


def build(compiler):
    settings = [f"-DCMAKE_CXX_COMPILER={compiler}", f"-DPython_EXECUTABLE={sys.executable}"]
    settings.append(f"-Dpybind11_DIR={pybind11.get_cmake_dir()}")
    subprocess.run(["cmake", "-S", HERE, "-B", BUILD, "-GNinja", *settings], check=True)
    subprocess.run(["cmake", "--build", BUILD], check=True)


def fuzzer(target, *arguments):
    # Python frees little at exit, and its own allocator would hide overruns from the sanitizer.
    leaks = int(target != "plain-data")
    env = {"HANDOFF_FUZZ": target, "PYTHONMALLOC": "malloc"}
    env["ASAN_OPTIONS"] = f"quarantine_size_mb=64:detect_leaks={leaks}"
    program = [BUILD / "handoff_fuzz"]
    if target in IN_PYTHON:
        program, env = [sys.executable, HERE / "parsers.py", target], {}
    command = [*program, *LIMITS, f"-artifact_prefix={BUILD}/{target}-", *arguments]
    # ccache makes __FILE__ relative to the build folder.
    return subprocess.run(command, cwd=BUILD, env=os.environ | env, check=False).returncode == 0


def grown_corpus(target):
    folder = BUILD / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, line in enumerate((HERE / "corpus" / f"{target}.txt").read_text().splitlines()):
        (folder / f"kept-{number}").write_bytes(bytes.fromhex(line.partition("#")[0]))
    return folder


def keep(target):
    """Keeps the findings, which are the lines with a comment, and a sample that covers much."""
    path = HERE / "corpus" / f"{target}.txt"
    findings = [line for line in path.read_text().splitlines() if "#" in line]
    with tempfile.TemporaryDirectory() as folder:
        merge = ["-set_cover_merge=1", "-use_counters=0", folder, grown_corpus(target)]
        if not fuzzer(target, *merge):
            return False
        inputs = sorted((each.read_bytes() for each in Path(folder).iterdir()), key=len)
    sample = [each.hex() for each in inputs[:: max(1, len(inputs) // KEPT)]]
    path.write_text("".join(f"{line}\n" for line in findings + sample))
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--compiler", default="clang++")
    parser.add_argument("--keep", action="store_true", help="rewrite the corpus that CI replays")
    options = parser.parse_args()
    if unknown := set(options.targets) - set(TARGETS):
        parser.error(f"no target is named {min(unknown)!r}")
    if set(options.targets or TARGETS) - set(IN_PYTHON):
        build(options.compiler)
    for target in options.targets or TARGETS:
        flags = [f"-max_total_time={options.seconds}", "-print_final_stats=1", "-verbosity=0"]
        flags.append("-print_funcs=0")
        if not fuzzer(target, *flags, grown_corpus(target)) or (options.keep and not keep(target)):
            return f"{target} failed. Add its input to the corpus, with a comment, and mend it."
        print(f"{target}: no finding", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
