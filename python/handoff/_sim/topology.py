"""The shape of a simulated network, and the ways to cut it."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from handoff._core import simulate
from handoff._display.svg import Picture
from handoff._lazy import public
from handoff._model.arguments import several


@public
class Topology(Picture):
    """The permanent nodes of a simulated network, and their links.

    Make one with `tiers`, `datacentres` or `graph`. One that breaks a rule of the paper's section
    5.1 is a ValueError that names the rule and the nodes. It displays as SVG in Jupyter.
    """

    _core: simulate.Topology
    _recipe: tuple[str, tuple[Any, ...]]

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("make a Topology with Topology.tiers, .datacentres or .graph")

    @classmethod
    def tiers(cls, sizes: Iterable[int]) -> Topology:
        """Return ``sizes[t]`` nodes in tier t, each linked to all in its own tier and the next.

        Clients use the last tier. Nodes are named root0, ..., server0, ... and, in between,
        tier1-0, ...
        """
        return cls._make("tiers", several(sizes, "sizes"))

    @classmethod
    def datacentres(cls, count: int, roots: int = 2, servers: int = 4) -> Topology:
        """Return `count` datacentres, each with that many roots and servers.

        All roots are linked; servers and clients stay within their datacentre. Nodes are named
        dc0-root0, dc0-server0, ...
        """
        return cls._make("datacentres", count, roots, servers)

    @classmethod
    def graph(
        cls, nodes: Mapping[str, int] | Iterable[tuple[str, int]], links: Iterable[tuple[str, str]]
    ) -> Topology:
        """Return exactly these nodes, as tiers by id, and these links, which work both ways.

        There are no further clients: updates come from the nodes with no link to a higher tier.
        """
        return cls._make("graph", several(nodes, "nodes"), several(links, "links", 4_000_000))

    @classmethod
    def _make(cls, shape: str, *arguments: object) -> Topology:
        self = cls.__new__(cls)
        self._core = getattr(simulate.Topology, shape)(*arguments)
        self._recipe = shape, arguments
        return self

    @property
    def nodes(self) -> dict[str, int]:
        """The tier of each node, by id."""
        return self._core.nodes()

    @property
    def links(self) -> list[tuple[str, str]]:
        """Each link once, in the order of `nodes`. With those it is what `graph` takes."""
        place = {id: index for index, id in enumerate(self.nodes)}
        return [(a, b) for a in place for b in self._core.peers(a) if place[a] < place[b]]

    def to_svg(self) -> str:
        """Return an SVG document. In a large one, nodes with the same links share a box."""
        from handoff._display.topology import topology_svg

        return topology_svg(self.nodes, self._core.peers, self._core.pools())

    def __eq__(self, other: object) -> bool:
        return self._recipe == other._recipe if isinstance(other, Topology) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self.nodes))

    def __reduce__(self) -> tuple[Any, ...]:
        shape, arguments = self._recipe
        return getattr(type(self), shape), arguments

    def __repr__(self) -> str:
        shape, arguments = self._recipe
        return f"Topology.{shape}({', '.join(map(reprlib.repr, arguments))})"


@dataclass(frozen=True, init=False)
class Partition:
    """Cuts `nodes` off from all others, from `start` until `end` or until the network heals.

    Nodes are named as in the `Topology`, or client0, ... in order of arrival, or reader0, ...
    With `one_way`, only what they send out is lost.
    """

    nodes: tuple[str, ...]
    start: float
    end: float
    one_way: bool

    def __init__(
        self,
        nodes: Iterable[str],
        start: float = 0.0,
        end: float = math.inf,
        *,
        one_way: bool = False,
    ) -> None:
        vars(self).update(nodes=several(nodes, "nodes"), start=start, end=end, one_way=one_way)
