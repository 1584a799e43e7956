"""The types that the long run migrates through. `kinds:generation3` names one to the command."""

import handoff
from handoff.monoids import Count, MapOf, Once, Record, Resettable, Window

STEP, STEPS_KEPT = 2, 15
JOBS_PER_SECOND, JOBS_PER_BUCKET, BUCKETS_KEPT = 10, 50, 6
USAGE = Resettable(MapOf(Count()))


def kind(generation):
    """Each generation renames one field, drops one, adds one, and reverses their order."""
    if generation == 0:
        return handoff.CounterMap  # which the release's client knows
    fields = [
        (f"hits{generation}", MapOf(Count())),
        ("jobs", Window(Once(MapOf(Count())), size=BUCKETS_KEPT)),
        ("usage", USAGE),
        ("recent", Window(MapOf(Count()), size=STEPS_KEPT, step=STEP)),
        (f"extra{generation}", Count()),
    ]
    return Record(**dict(fields if generation % 2 else reversed(fields)))


def hits_of(value, generation):
    return dict(value[f"hits{generation}"] if generation else value)


def job_result(job):
    return {f"team{job % 3}": 1 + job % 7}


def migration_flags(generation):
    """Those of `handoff migrate`, from the generation before."""
    flags = ["--to", f"kinds:generation{generation}"]
    if generation == 1:
        return [*flags, "--into", "hits1"]
    old = generation - 1
    return [*flags, "--rename", f"hits{old}=hits{generation}", "--drop", f"extra{old}"]


def __getattr__(name):
    if not name.startswith("generation"):
        raise AttributeError(name)
    return kind(int(name.removeprefix("generation")))
