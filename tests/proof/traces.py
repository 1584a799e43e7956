"""Seeded random traces, as commands for replay.cpp and Replay.lean.

Nodes, messages and saved replicas are each numbered from 0, in the order of their making.

    start TIER...         new nodes, one for each tier given
    add I NUMBER...       an update at node I
    park I J              I parks its slot for J, if it has one
    view I J              I makes a message for J
    reply I K             I makes a reply to message K
    trim K FLAG...        a copy of K without each of: has_own, dck, the tokens that may be left
                          out, val, a part of each value, and the slots
    forge K FLAG...       a copy of K with these for parks and covers_all, true or not
    merge I K FLAG...     I merges K, by a policy: create_slot, create_token, aggregate
    save I                a copy of node I
    whole I K             I merges the whole of saved replica K
    restore I K           I is rolled back to saved replica K
"""

import random

STEPS = 150
UPDATES = {
    "counter": lambda rng: [rng.randrange(10)],
    "map": lambda rng: [rng.choice([0, 0, 1, 2, 5]) for _ in "abc"],
    # 1 and 2 are incomparable. Greater updates soon make 5, which hides every difference.
    "six": lambda rng: [rng.randrange(6) if rng.random() < 0.05 else rng.choice([1, 2])],
}


class Trace:
    """A seed picks the tiers and how often each thing happens, and then the commands."""

    def __init__(self, monoid, seed):
        self.monoid = monoid
        self.rng = rng = random.Random(f"{monoid} {seed}")
        tiers = [0, *(rng.choice([0, 1, 1, 2, 2, 3]) for _ in range(rng.randint(1, 5)))]
        rng.shuffle(tiers)
        self.tiers = tiers
        self.nodes = range(len(tiers))
        self.rates = {
            "update": rng.choice([0.05, 0.3, 0.9]),
            "loss": rng.choice([0, 0.1, 0.4]),
            "replay": rng.choice([0.05, 0.3, 0.6]),
            "reply": rng.choice([0, 0.5, 1]),
            "whole": rng.choice([0, 0.1, 0.4]),
            "trim": rng.choice([0, 0, 0.3]),
            "decline": rng.choice([0, 0, 0.2]),
            "failover": rng.choice([0, 0.5]),
            "misuse": rng.choice([0, 0, 0, 0.3]),
            "park": rng.choice([0, 0, 0.1, 0.3]),
        }
        # After it has declined to aggregate, a map catches up key by key, and the model at once.
        # So at one node a map always declines, or never.
        self.never_aggregates = [monoid == "map" and self.happens("decline") for _ in self.nodes]
        self.commands = []
        self.receivers = []  # by message
        self.copies = 0
        self.emit("start", *tiers)
        for node in rng.sample(self.nodes, 2):
            self.add(node)
        while len(self.commands) < STEPS:
            self.episode()

    def happens(self, event):
        return self.rng.random() < self.rates[event]

    def emit(self, verb, *numbers):
        self.commands.append(" ".join([verb, *(str(int(number)) for number in numbers)]))

    def add(self, node):
        self.emit("add", node, *UPDATES[self.monoid](self.rng))

    def episode(self):
        rng = self.rng
        if self.receivers and self.happens("replay"):
            message = rng.randrange(len(self.receivers))
            self.merge(self.receivers[message], message)
        elif self.happens("whole"):
            copy = self.save(rng.choice(self.nodes))
            if self.happens("replay"):
                copy = rng.randrange(self.copies)
            self.merge_whole(rng.choice(self.nodes), copy)
        elif self.receivers and self.happens("misuse"):
            self.merge(rng.choice(self.nodes), rng.randrange(len(self.receivers)))
        elif len(self.nodes) > 2 and self.happens("misuse"):
            self.roll_back(*rng.sample(self.nodes, 3))
        elif len(self.nodes) > 2 and self.happens("park"):
            self.vanish(*sorted(rng.sample(self.nodes, 3), key=self.tiers.__getitem__))
        elif len(self.nodes) > 2 and self.happens("failover"):
            self.fail_over(*rng.sample(self.nodes, 3))
        else:
            self.talk(*rng.sample(self.nodes, 2))

    def talk(self, sender, receiver, length=None):
        """Messages to and fro. A short talk leaves a handoff half done, and a long one steady."""
        message = None
        for _ in range(length or self.rng.choice([1, 2, 2, 3, 4, 8])):
            if self.happens("update"):
                self.add(sender)
            if message is not None and self.happens("reply"):
                message = self.send(receiver, "reply", sender, message)
            else:
                message = self.send(receiver, "view", sender, receiver)
            if self.happens("trim"):
                flags = (self.rng.random() < 0.3 for _ in range(6))
                message = self.send(receiver, "trim", message, *flags)
            if self.happens("misuse") and self.happens("park"):
                message = self.send(receiver, "forge", message, *self.rng.choices([0, 1], k=2))
            if not self.happens("loss"):
                self.merge(receiver, message)
            self.maybe_park(sender, receiver)
            sender, receiver = receiver, sender

    def maybe_park(self, *ends):
        server, client = sorted(ends, key=self.tiers.__getitem__)
        if self.tiers[server] < self.tiers[client] and self.happens("park"):
            self.emit("park", server, client)

    def send(self, receiver, *command):
        self.emit(*command)
        self.receivers.append(receiver)
        return len(self.receivers) - 1

    def merge(self, node, message):
        slot, token, aggregate = (not self.happens("decline") for _ in range(3))
        if self.monoid == "map":
            aggregate = not self.never_aggregates[node]
        self.emit("merge", node, message, slot, token, aggregate)

    def merge_whole(self, node, copy):
        if not self.never_aggregates[node]:
            self.emit("whole", node, copy)

    def save(self, node):
        self.emit("save", node)
        self.copies += 1
        return self.copies - 1

    def fail_over(self, client, first, second):
        """If the tiers fit, `second` may cache a token for `first`, and deliver it."""
        self.talk(client, first, length=2)
        self.talk(client, second)
        self.talk(second, first)

    def vanish(self, server, other, client):
        """A slot is parked while its token is away. The token may return through a cache."""
        copy = self.save(server)
        self.add(client)
        request = self.send(server, "view", client, server)
        self.merge(server, request)
        reply = self.send(client, "reply", server, request)
        self.emit("park", server, client)
        if self.rng.random() < 0.5:
            self.merge(server, request)
        self.merge(client, reply)
        self.talk(server, client, length=1)
        self.merge_whole(client, copy)
        if self.rng.random() < 0.5:
            self.talk(client, other, length=1)
            self.talk(other, server, length=2)
        self.talk(client, server, length=2)

    def roll_back(self, client, first, second):
        """No theorem covers this. It shows that both sides refuse the same messages."""
        copy = self.save(client)
        self.fail_over(client, first, second)
        self.emit("restore", client, copy)
        self.talk(second, client)
        self.talk(first, client)
