"""Topologies and lattices, and what all drawings share."""

import base64
import itertools
import operator
import pickle
import random
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from test_display import HOSTILE, SPELLED

import handoff
from handoff import Monoid, Topology
from handoff._display import svg
from handoff.monoids import Count

SVG = "{http://www.w3.org/2000/svg}"
SETS = Monoid("sets", zero=frozenset(), plus=operator.or_, join=operator.or_)


def longer(x, y):
    return max(x, y, key=len)


LONGEST = Monoid("longest", zero="", plus=longer, join=longer)


def parts(picture, tag):
    return list(ElementTree.fromstring(picture.to_svg()).iter(SVG + tag))


def texts(picture):
    return [text.text for text in parts(picture, "text")]


def lines(picture):
    return sum(path.get("d").count("M") for path in parts(picture, "path"))


def covers(lattice):
    return {(lattice.values[low], lattice.values[high]) for low, high in lattice.edges}


def test_a_topology_lists_its_links():
    assert Topology.tiers([1, 2]).links == [
        ("root0", "server0"),
        ("root0", "server1"),
        ("server0", "server1"),
    ]
    assert Topology.graph({"r": 0, "c": 1}, [("c", "r"), ("r", "c")]).links == [("r", "c")]
    two = Topology.datacentres(2, roots=1, servers=1)
    assert two.links == [
        ("dc0-root0", "dc0-server0"),
        ("dc0-root0", "dc1-root0"),
        ("dc1-root0", "dc1-server0"),
    ]
    assert Topology.graph(two.nodes, two.links).links == two.links


def test_a_small_topology_shows_each_node_and_link():
    topology = Topology.datacentres(2)
    assert set(texts(topology)) >= {*topology.nodes, "tier 0", "tier 1"}
    assert texts(topology).count("clients") == 2
    assert lines(topology) == len(topology.links) + 8  # and one from each server to its clients


def test_nodes_with_the_same_links_share_a_box():
    shown = texts(Topology.tiers([10, 300]))
    assert shown[4:8] == ["server0", "… server299", "300 nodes", "all linked"]
    assert "310 nodes and 47,895 links, besides clients." in shown
    star = {"r": 0} | {f"c{n}": 1 for n in range(50)}
    star = Topology.graph(star, [("r", id) for id in list(star)[1:]])
    assert texts(star)[:5] == ["r", "c0", "… c49", "50 nodes", "not linked"]
    assert lines(star) == 1


def test_a_large_irregular_topology_stays_a_small_picture():
    ids = [f"r{n}" for n in range(500)]
    links = [random.Random(n).sample(ids, 2) for n in range(5000)]
    mesh = Topology.graph(dict.fromkeys(ids, 0), [*itertools.pairwise(ids), *links])
    assert int(ElementTree.fromstring(mesh.to_svg()).get("width")) < 1000
    assert len(mesh.to_svg()) < 200_000
    assert f"Only {lines(mesh):,} of {len(mesh.links):,} lines are drawn." in texts(mesh)


def test_the_lattice_of_three_sets_is_a_cube():
    cube = SETS.lattice(map(frozenset, "abc"))
    assert (len(cube.values), cube.complete, cube.marks) == (8, True, {})
    pairs = itertools.product(cube.values, repeat=2)
    assert covers(cube) == {(x, y) for x, y in pairs if x < y and len(y - x) == 1}
    assert lines(cube) == 12
    heights = {text.text: float(text.get("y")) for text in parts(cube, "text")}
    assert heights["{'a', 'b', 'c'}"] < heights["{'a', 'b'}"] < heights["{'a'}"] < heights["{}"]
    assert "  {'a'} ⊑ {'a', 'b'}, {'a', 'c'}\n" in str(cube)
    assert pickle.loads(pickle.dumps(cube)).to_svg() == cube.to_svg()


def test_an_endless_lattice_says_where_it_stops():
    chain = Count().lattice([1], limit=5)
    assert covers(chain) == {(0, 1), (1, 2), (2, 3), (3, 4)}
    assert not chain.complete
    assert "There are more, beyond limit=5." in texts(chain)
    assert SETS.lattice(map(frozenset, "ab"), limit=4).complete


def test_values_need_no_hash_and_are_shown_as_the_monoid_says():
    flags = Monoid("flags", zero=np.zeros(2, "u1"), plus=np.maximum, join=np.maximum, show=str)
    square = flags.lattice(np.eye(2, dtype="u1"))
    assert set(texts(square)) >= {"[0 0]", "[0 1]", "[1 0]", "[1 1]"}
    assert len(square.edges) == 4


def test_a_counterexample_is_marked():
    report = handoff.check_laws(LONGEST, ["a", "b", "cc"], seconds=0)
    failure = report.result("join_commutativity")
    x, y = failure.counterexample
    lattice = LONGEST.lattice(["cc"], mark=failure)
    marked = {name: lattice.values[place] for name, place in lattice.marks.items()}
    assert marked == {"x": x, "y": y, "join(x, y)": x, "join(y, x)": y}
    assert covers(lattice) == {("", x), ("", y), (x, "cc"), (y, "cc")}
    assert [box.get("fill") for box in parts(lattice, "rect")].count(svg.PINK) == 2
    assert "x = join(x, y)" in texts(lattice)
    assert report.failures[0].law in str(report.lattice())
    assert failure.lattice(["cc"]).to_svg() == lattice.to_svg()


def test_a_proofs_counterexample_is_marked():
    wraps = Monoid("wraps", zero=0, plus=lambda x, y: (x + y) % 5, join=max)
    proof = handoff.prove_laws(wraps, range(5))
    lattice = proof.lattice()
    joined, added = (lattice.values[lattice.marks[f"{name}(x, y)"]] for name in ("join", "plus"))
    assert joined > added
    assert "local monotonicity" in proof.failures[0].trace.failure

    opened = pickle.loads(pickle.dumps(proof))
    with pytest.raises(ValueError, match=r"use monoid.lattice\(mark="):
        opened.lattice()
    assert wraps.lattice(mark=opened).marks == lattice.marks


def test_a_join_that_is_no_order_is_still_drawn():
    def winner(x, y):
        return y if not x or x + y in ("rp", "ps", "sr") else x

    game = Monoid("game", zero="", plus=winner, join=winner).lattice(list("rps"))
    assert len(game.edges) == 3
    assert "does not order these values" in " ".join(texts(game))
    assert "does not order" not in str(SETS.lattice([frozenset("a")]))


def test_what_a_monoid_raises_is_noted():
    def plus(x, y):
        if x + y > 2:
            raise OverflowError(HOSTILE)
        return x + y

    lattice = Monoid("small", zero=0, plus=plus, join=max).lattice([1])
    assert (lattice.values, lattice.complete) == ((0, 1, 2), False)
    assert f"plus raised OverflowError: {SPELLED}" in str(lattice)


@pytest.mark.parametrize(
    ("values", "options", "error", "words"),
    [
        ([], {}, ValueError, "give some values"),
        (3, {}, TypeError, "values must be a collection"),
        ({"a": 1}, {}, TypeError, "not one dict"),
        (range(20), {}, ValueError, "over 16 values to start from"),
        (itertools.count(), {}, ValueError, "at most 10,000"),
        (["a"], {}, TypeError, "str"),
        ([1], {"limit": 1000}, ValueError, "from 2 to 128"),
        ([1], {"mark": 3}, TypeError, "mark must be a law report"),
    ],
)
def test_a_bad_lattice_is_refused(values, options, error, words):
    with pytest.raises(error, match=words):
        Count().lattice(values, **options)


def pictures():
    network = handoff.SteppedNetwork(handoff.Counter, {HOSTILE: 0, "c": 1})
    named = Monoid("<i>", zero="", plus=max, join=max, show=lambda _: HOSTILE)
    topology = Topology.graph({HOSTILE: 0, "c": 1}, [("c", HOSTILE)])
    return [network.diagram(), named.lattice(["a"]), topology]


@pytest.mark.parametrize("picture", pictures(), ids=lambda picture: type(picture).__name__)
def test_a_picture_keeps_text_as_text_and_has_a_dark_form(picture):
    drawing = picture._repr_svg_()
    assert any(text.startswith("<i>\"'") for text in texts(picture))
    assert not parts(picture, "i")
    assert drawing.replace("\n", "").isprintable()
    style = parts(picture, "style")[0].text
    assert all(f"[{use}]" in style for use in re.findall(r'(?:fill|stroke)="#\w+"', drawing))
    image = re.search(r'base64,([^"]+)"', picture._repr_html_())[1]
    assert base64.b64decode(image).decode() == drawing


def test_text_has_contrast_in_both_themes():
    def luminance(colour):
        levels = [level / 255 for level in bytes.fromhex(colour[1:])]
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in levels]
        return np.dot(linear, [0.2126, 0.7152, 0.0722]) + 0.05

    pairs = [(svg.INK, fill) for fill in (svg.PAPER, svg.STRIPE, svg.BLUE, svg.YELLOW, svg.PINK)]
    pairs += itertools.product([svg.QUIET, svg.RED, svg.PURPLE], [svg.PAPER, svg.STRIPE])
    for pair in [*pairs, *((svg._DARK[ink], svg._DARK[fill]) for ink, fill in pairs)]:
        low, high = sorted(map(luminance, pair))
        assert high / low >= 4.5, pair  # WCAG's level AA
