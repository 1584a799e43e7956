"""How far reads lag when messages get lost, in the simulator and on a real nats-server."""

import contextlib
import statistics

import pytest
from nats_server import NatsServer
from processes import PATIENCE
from serving import total

import handoff
from handoff._runtime import nats


def lag(run):
    samples = [sample for sample in run.samples if 0 < sample.time <= run.duration]
    return statistics.fmean(
        s.issued - s.reads[root] for s in samples for root in ("root0", "root1")
    )


# The most messages are twice those of plain doubling.
@pytest.mark.parametrize(("loss", "factor", "messages"), [(0.2, 2, 21_000), (0.6, 5, 25_000)])
def test_a_root_lags_little_more_than_a_gcounter(loss, factor, messages):
    ours, theirs = (
        handoff.simulate(handoff.Counter, events=[1] * 1000, loss=loss, protocol=protocol)
        for protocol in ("handoff", "gcounter")
    )
    assert ours.ok
    assert lag(ours) < factor * lag(theirs)
    assert ours.traffic.messages < messages


@pytest.mark.parametrize("lost", ["handoff.r.client.", "handoff-reply.client."])
def test_a_connection_on_nats_outlives_its_lost_hellos(lost, tmp_path, serve, monkeypatch):
    subjects, publish = [], nats.Session.publish

    def lose_two(session, subject, data, reply=""):
        subjects.append(subject)
        if not subject.startswith(lost) or sum(s.startswith(lost) for s in subjects) > 2:
            publish(session, subject, data, reply)

    with contextlib.closing(NatsServer(tmp_path)) as broker:
        serve("r", listen=broker.url("r"))
        monkeypatch.setattr(nats.Session, "publish", lose_two)
        options = {"timeout": PATIENCE, "tuning": handoff.Tuning(retry_min=0.05)}
        with handoff.connect(broker.url("r"), handoff.Counter, **options) as hits:
            hits.incr(7)
        channels = {subject.rpartition(".")[2] for subject in subjects if ".client." in subject}
        assert len(channels) == 1
        assert total(broker.url("r")) == 7
