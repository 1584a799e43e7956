"""A topology as SVG, with its roots at the top."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence

from handoff._display import svg
from handoff._display.graph import Box, graph_svg
from handoff._display.text import label, plural

_MAX_APART = 8  # in a tier of more nodes, those with the same links share a box


def topology_svg(
    nodes: Mapping[str, int],
    peers_of: Callable[[str], Iterable[str]],
    pools: Sequence[Sequence[int]],
) -> str:
    """`pools` are the groups of nodes, by position, that a client may use."""
    ids = list(nodes)
    # Sets of nodes are bit masks, since there may be two million links.
    bit = {id: 1 << index for index, id in enumerate(ids)}
    peers = {id: sum(map(bit.__getitem__, peers_of(id))) for id in ids}
    pool_of = {ids[index]: number for number, pool in enumerate(pools) for index in pool}
    tiers = sorted(set(nodes.values()))
    groups = _groups(nodes, peers, bit, pool_of)

    boxes = []
    for first, *others in groups:
        lines = [label(first, 20)]
        if others:
            among = "all linked" if peers[first] & bit[others[0]] else "not linked"
            lines += [f"… {label(others[-1], 20)}", plural(len(others) + 1, "node"), among]
        boxes.append(Box(tiers.index(nodes[first]), lines, svg.PAPER if nodes[first] else svg.BLUE))
    firsts = [group[0] for group in groups]
    edges = [(a, b) for b, id in enumerate(firsts) for a in range(b) if peers[id] & bit[firsts[a]]]
    edges += [(a, len(groups) + pool_of[id]) for a, id in enumerate(firsts) if id in pool_of]
    boxes += [Box(len(tiers), ["clients"], svg.STRIPE, svg.RULE)] * len(pools)

    links = sum(mask.bit_count() for mask in peers.values()) // 2
    notes = [f"{plural(len(ids), 'node')} and {plural(links, 'link')}"]
    notes[0] += ", besides clients." if pools else "."
    if len(groups) < len(ids):
        notes.append("A line to a box stands for a link to each of its nodes.")
    return graph_svg("Topology", boxes, edges, notes, [f"tier {tier}" for tier in tiers])


def _groups(
    nodes: Mapping[str, int], peers: dict[str, int], bit: dict[str, int], pool_of: dict[str, int]
) -> list[list[str]]:
    """Gather the nodes of a crowded tier that have the same peers, but for each other."""
    sizes = collections.Counter(nodes.values())
    unlinked = collections.Counter((tier, peers[id]) for id, tier in nodes.items())
    groups = collections.defaultdict(list)
    for id, tier in nodes.items():
        mask = peers[id] if unlinked[tier, peers[id]] > 1 else peers[id] | bit[id]
        groups[(tier, mask, pool_of.get(id)) if sizes[tier] > _MAX_APART else id].append(id)
    return list(groups.values())
