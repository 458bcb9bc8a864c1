"""Links work both ways, and a graph that says otherwise is warned of."""

import networkx as nx
import pytest

import difflms
from support import line_scenario


def warnings_of(network, folder="."):
    scenario = difflms.build(line_scenario(network=network), folder)
    assert len(scenario.network.edges) == 2
    return [note for note in scenario.notes if "direction" in note]


@pytest.mark.parametrize("form", ["networkx", "matrix", "graphml", "gml"])
@pytest.mark.parametrize(
    ("graph", "lost"),
    [
        (nx.DiGraph([(0, 1), (1, 2)]), "2 edges,"),
        (nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 2)]), "1 edge,"),
        (nx.path_graph(3).to_directed(), None),
        (nx.path_graph(3), None),
    ],
)
def test_one_way_edges_are_counted(graph, lost, form, tmp_path):
    network = nx.to_numpy_array(graph) if form == "matrix" else graph
    if form in ("graphml", "gml"):
        getattr(nx, f"write_{form}")(graph, tmp_path / f"net.{form}")
        network = {"edges": f"net.{form}"}
    found = warnings_of(network, tmp_path)
    assert len(found) == bool(lost)
    assert all(lost in warning and "algorithm.combination" in warning for warning in found)


@pytest.mark.parametrize(("default", "own"), [("undirected", "true"), ("directed", "false")])
def test_a_graphml_edge_may_have_its_own_direction(default, own, tmp_path):
    (tmp_path / "net.graphml").write_text(
        f'<graphml><graph edgedefault="{default}"><node id="a"/><node id="b"/><node id="c"/>'
        f'<edge source="a" target="b" directed="{own}"/><edge source="b" target="c"/>'
        "</graph></graphml>"
    )
    assert "direction of 1 edge," in warnings_of({"edges": "net.graphml"}, tmp_path)[0]
