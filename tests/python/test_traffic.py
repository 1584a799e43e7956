"""Traffic follows what changed: shown by counting the bytes that each node is sent."""

import collections

import pytest

from handoff import CounterMap, Node

KEYS = 2000
SMALL = 600  # a few packets' envelopes, ids and cursors


class Network:
    """Durable nodes on a network that loses nothing."""

    def __init__(self, extensions):
        self.extensions = extensions
        self.nodes, self.rows, self.options = {}, collections.defaultdict(dict), {}
        self.now = 0

    def start(self, name, tier=None, **peers):
        """Starts a node, or without a tier starts it again from its rows."""
        tier, peers = self.options.setdefault(name, (tier, peers))
        rows = [row for row in self.rows[name].items() if row[1]]
        node = Node(CounterMap, name, tier, peers=peers, rows=rows, extensions=self.extensions)
        self.nodes[name] = node
        return node

    def settle(self, wait=0):
        """Returns the bytes that each node was sent."""
        self.now += wait
        sent = collections.Counter()
        while due := [node for node in self.nodes.values() if self.is_due(node)]:
            for node in due:
                rows, batch, messages = node.poll(self.now)
                self.rows[node.id].update(rows)
                node.stored(batch)
                for to, data in messages:
                    sent[to] += len(data)
                    self.nodes[to].receive(data, self.now)
        return sent

    def is_due(self, node):
        deadline = node.next_deadline()
        return deadline is not None and deadline <= self.now

    def refresh(self, node, **selection):
        ticket = node.refresh(**selection)
        sent = self.settle()
        assert node.refreshed(ticket)
        return sent


def tiers(extensions):
    net = Network(extensions)
    root = net.start("root", 0)
    for n in range(KEYS):
        root.add(f"/{n % 40}/{n}")
    net.start("server", 1, root=0)
    return net, root, net.start("reader", 2, server=1)


@pytest.mark.parametrize("extensions", [False, True])
def test_refreshes_of_other_keys_cost_a_watch_nothing(extensions):
    net, root, reader = tiers(extensions)
    reader.watch(1, prefix="/1")
    assert net.settle()["reader"] > 5 * SMALL
    for n in range(100):
        root.add(f"/other/{n}")
        net.refresh(reader, keys=[f"/other/{n}"])
    root.add("/1/1")
    assert max(net.settle(wait=2).values()) < SMALL
    assert reader.value(prefix="/1")["/1/1"] == 2


@pytest.mark.parametrize("extensions", [False, True])
def test_a_server_downloads_what_its_readers_select(extensions):
    net, _, reader = tiers(extensions)
    assert net.refresh(reader, keys=["/7/7"])["server"] < SMALL
    assert reader.value(keys=["/7/7"]) == {"/7/7": 1}


def test_everything_costs_little_after_all_its_prefixes():
    net, root, reader = tiers(extensions=True)
    for n in range(40):
        root.add("/busy")
        net.refresh(reader, prefix=f"/{n}/")
    whole = net.refresh(net.start("another", 2, server=1))["another"]
    assert net.refresh(reader)["reader"] < whole / 20
    assert net.refresh(reader)["reader"] < SMALL
    assert reader.value() == root.value()


def test_a_restart_of_a_root_costs_its_peers_and_readers_only_what_changed():
    net = Network(extensions=True)
    near = net.start("near", 0, far=0)
    net.start("far", 0, near=0)
    net.start("server", 1, far=0)
    reader = net.start("reader", 2, server=1)
    for n in range(KEYS):
        near.add(f"/{n}")
    assert net.settle()["far"] > 10 * SMALL
    net.refresh(reader)
    net.start("far")
    net.start("near").add("/7")
    assert max(net.settle().values()) < SMALL
    assert max(net.refresh(reader).values()) < SMALL
    assert (len(reader.value()), reader.value()["/7"]) == (KEYS, 2)
