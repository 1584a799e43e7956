"""A root's mean lag in the default simulation, by protocol and loss."""

import statistics

import handoff

EVENTS = 1000
DURATION = 60


def lag(protocol, loss):
    runs = handoff.sweep(
        handoff.Counter,
        events=[1] * EVENTS,
        duration=DURATION,
        protocol=protocol,
        loss=loss,
        seeds=8,
    )
    return statistics.fmean(runs["lag"]) * DURATION / EVENTS


if __name__ == "__main__":
    for protocol in "handoff", "gcounter":
        for percent in 20, 60:
            print(f"{protocol}_{percent}", lag(protocol, percent / 100))
