"""Released and current nodes and orchestrators in one network."""

import json
import subprocess

import pytest

import difflms
from released import learners, sensors
from support import (
    BIN,
    REFERENCE,
    close,
    column,
    estimates,
    events,
    line_scenario,
    release,
    rows,
    slow,
    summary,
)
from support.release import FILES

ORCHESTRATORS = pytest.mark.parametrize("hub", ["current", "released"])


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return {each: release.unpack(tmp_path_factory.mktemp(each), each) for each in release.RELEASES}


@pytest.fixture(params=[release.FIRST, slow(release.SECOND)])
def released(request, releases):
    return releases[request.param]


def mix(site, released, hub, scenario, *words, node_words=()):
    """Every other node is a released one, so most links join the two kinds."""
    site.prefixes["old"] = released
    site.prefixes["hub"] = released if hub == "released" else []
    site.use(scenario).serve(*words)
    for name, (first, *others) in (("old", site.ids[::2]), ("new", site.ids[1::2])):
        also = (f"--also={id}" for id in others)
        site.node(first, *also, *node_words, keys=site.keys, name=name)


def ends_well(site):
    site.finish()
    assert [site.processes[name].wait(30) for name in ("old", "new")] == [0, 0]


@ORCHESTRATORS
@pytest.mark.parametrize("name", ["weights.toml", slow("localization.toml")])
def test_a_mixed_network_is_the_simulators_run_zero(site, released, hub, name):
    scenario = FILES / "scenarios" / name
    mix(site, released, hub, str(scenario), "--rounds", 60)
    ends_well(site)
    simulated = difflms.simulate(difflms.load(scenario, {"rounds": 60}), 1)
    close(estimates(site.out), simulated.estimates)
    close(column(site.out, "msd"), simulated.msd)
    assert summary(site.out)["exact"] is True


@pytest.mark.slow
@ORCHESTRATORS
def test_a_mixed_network_gives_the_reference_answer_on_a_table(site, released, hub):
    case = REFERENCE / "gaps-normalized"
    words = "--predictions", "p.csv"
    mix(site, released, hub, str(case / "scenario.toml"), *words, node_words=("--data-dir", case))
    ends_well(site)
    close(estimates(site.out), estimates(case / "expected-estimates.csv"))
    assert {row["node"] for row in rows(site.folder / "p.csv")} == set(site.ids)


@pytest.mark.slow
@ORCHESTRATORS
def test_a_mixed_network_learns_from_streams(site, released, hub):
    site.prefixes["a"] = released
    site.prefixes["hub"] = released if hub == "released" else []
    sensors.prepare(site, "stream")
    sensors.feed(site, 0, sensors.ROUNDS)
    sensors.start(site, "stream")
    site.until(lambda status: status["round"] >= sensors.ROUNDS)
    site.stop()
    assert summary(site.out)["samples"] == 2 * sensors.ROUNDS
    close(estimates(site.out), [[2, -1, 1]] * 2, 0.4)


@pytest.mark.slow
@ORCHESTRATORS
def test_the_other_releases_commands_steer_a_mixed_network(site, released, hub):
    def order(*words):
        prefix = released if hub == "current" else []
        return subprocess.check_output([*prefix, BIN / "difflms", *words, site.out], text=True)

    mix(site, released, hub, line_scenario("abcd", rounds="endless", rate=25))
    site.advance(10)
    assert json.loads(order("status", "--json"))["counts"]["running"] == 4
    changed = line_scenario("abcd", algorithm={"mu": 0.2, "tau": 0.1}, truth={"all": [3, 4]})
    assert "mu = 0.2" in order("apply", site.write(changed, "changed.toml"))
    site.advance(100)
    order("stop")
    ends_well(site)
    close(estimates(site.out), [[3, 4]] * 4, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hub", "name"),
    [*(("current", name) for name in learners.ALGORITHMS), ("released", "rls-learned")],
)
def test_the_second_releases_learners_work_beside_todays(site, releases, hub, name):
    scenario, data = learners.scenario(name, "table"), ("--data-dir", release.SECOND_FILES)
    mix(site, releases[release.SECOND], hub, scenario, node_words=data)
    ends_well(site)
    # No node skipped a round, also where old and new learn apart.
    assert column(site.out, "nodes").tolist() == [len(learners.TRUTH)] * (1 + learners.ROUNDS)
    if hub == "current":  # the released one counts no sample whose answer was `warming`
        assert summary(site.out)["samples"] == len(learners.TRUTH) * learners.ROUNDS
    close(estimates(site.out), list(learners.TRUTH.values()), 2 * learners.NOISE)
    if name in learners.SAME_PSI:
        assert summary(site.out)["exact"] is True
        close(
            estimates(site.out),
            release.recorded("numbers", release.SECOND)[name]["estimates"],
            1e-8,
        )


def test_a_node_of_the_first_release_is_refused_least_squares_with_the_reason(site, releases):
    site.prefixes["old"] = releases[release.FIRST]
    site.use(line_scenario("a", algorithm={"update": "rls"}, rounds=20)).serve()
    assert site.node("a", name="old").wait(60) == 1
    for name in ("old", "hub"):
        site.wait_log(name, "without rls")
    site.node("a")
    site.finish()
    assert ("refused", "a") in events(site.out)
    close(estimates(site.out), difflms.simulate(difflms.load(site.scenario), 1).estimates)
