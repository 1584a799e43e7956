"""Runs the benchmarks beside their peers, and prints the table of docs/performance.md."""

import argparse
import importlib
import os
import platform
import re
import sys
import time
from pathlib import Path

import table
from harness import BENCHMARKS, HERE, ROOT, Bench, Failed, run
from large.rig import CASES, SHELLS


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    memory = table.quantity(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "B")
    compiler = run(os.environ.get("CXX", "c++"), "--version").splitlines()[0]
    return (
        f"Measured on {os.cpu_count()} cores of {model[1] if model else platform.machine()} with "
        f"{memory}, {platform.system()}, {compiler} and Python {platform.python_version()}."
    )


def main() -> int:
    for module in sorted((HERE / "rows").glob("*.py")):
        importlib.import_module(f"rows.{module.stem}")
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"names: {' '.join(BENCHMARKS)}")
    parser.add_argument("names", nargs="*", help="the benchmarks to run; all by default")
    parser.add_argument("--skip", action="append", default=[], metavar="NAME")
    parser.add_argument("--rounds", type=int, default=5, help="the most samples of each side")
    parser.add_argument("--build", type=Path, default=ROOT / "build" / "bench")
    parser.add_argument("--installed", action="store_true", help="take the package as it is")
    parser.add_argument("--simulated", type=int, default=250, help="seconds of `affinity`, of 1000")
    large = parser.add_argument_group("the benchmarks of large values")
    large.add_argument("--keys", type=int, default=1_000_000, help="every size follows from this")
    large.add_argument("--case", action="append", choices=CASES, help="all by default")
    large.add_argument("--shell", action="append", choices=SHELLS, help="both by default")
    large.add_argument("--optimise", choices="0123", default="2", help="the compiler's -O level")
    options = parser.parse_args()
    if unknown := [name for name in options.names + options.skip if name not in BENCHMARKS]:
        parser.error(f"no benchmark is named {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    if options.keys < 10_000:
        parser.error("--keys must be 10000 or more")

    bench = Bench(
        build=options.build.resolve(),
        rounds=options.rounds,
        installed=options.installed,
        keys=options.keys,
        cases=options.case or list(CASES),
        shells=options.shell or list(SHELLS),
        optimise=options.optimise,
        simulated=options.simulated,
    )
    wanted = set(options.names or BENCHMARKS) - set(options.skip)
    names = [name for name in BENCHMARKS if name in wanted]
    rows: dict[str, list[table.Row]] = {}
    for name in names:
        start = time.monotonic()
        try:
            rows[name] = list(BENCHMARKS[name](bench))
        except Failed as failure:
            print(f"{name}: {failure}", file=sys.stderr)
        else:
            print(f"{name}: done in {time.monotonic() - start:.0f} s", file=sys.stderr)

    shown = [row for name in names for row in rows.get(name, [])]
    print(f"\n{machine()}\n\n{table.markdown(shown)}\n")
    targets = sum(row.target is not None for row in shown)
    print(f"{targets - sum(row.missed for row in shown)} of {targets} targets met.")
    if failed := [name for name in names if name not in rows]:
        print(f"Did not run: {', '.join(failed)}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
