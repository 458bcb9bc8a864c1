import pytest
from matplotlib.figure import Figure

from difflms.orchestrator.analysis import paper


@pytest.mark.slow
def test_a_cluster_keeps_its_colour_and_curves_differ_without_colour(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    load = paper.load
    monkeypatch.setattr(paper, "load", lambda name, keys={}: load(name, keys | {"rounds": 20}))
    paper.reproduce(tmp_path, 1, workers=1)
    topology, _, steps, targets, sensors, strategies = (
        {line.get_label().removeprefix("target of "): line for line in figure.axes[0].get_lines()}
        for figure in drawn[::2]  # each is saved twice
    )
    for cluster in ("c1", "c2", "c3"):
        assert len({lines[cluster].get_color() for lines in (topology, targets, sensors)}) == 1
    assert len({strategies[name].get_linestyle() for name in paper.STRATEGIES}) == 4
    assert len({strategies[name].get_marker() for name in paper.STRATEGIES}) == 4
    assert len({line.get_marker() for name, line in steps.items() if "μ" in name}) == 3
