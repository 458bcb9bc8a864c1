"""A user's rule and generator, with an orchestrator and daemons as separate processes."""

import os
import subprocess
import sys

import pytest

import difflms
from support import BIN, ROOT, close, command, estimates, line_scenario, rows, summary
from support.mqtt import Gateway, Mosquitto, fleet_scenario
from support.rules import FAULTY_LINKS, MOMENTUM

pytestmark = pytest.mark.slow

RULE = "rules.py:Momentum"


def test_only_daemons_with_the_same_code_take_part(site):
    (site.folder / "rules.py").write_text(MOMENTUM)
    (site.folder / "other.py").write_text(MOMENTUM.replace("0.5", "0.4"))
    (site.folder / "copy.py").write_bytes(MOMENTUM.replace("\n", "\r\n").encode())
    algorithm = {"update": RULE, "mu": 0.05}
    site.use(line_scenario(algorithm=algorithm, links=FAULTY_LINKS, rounds=80)).serve()
    assert site.node("a", name="bare").wait(60) == 1
    assert f"--rule {RULE}" in site.log("bare")
    assert site.node("a", "--rule", "other.py:Momentum", name="other").wait(60) == 1
    assert "other code" in site.log("other")
    for id in site.ids:
        site.node(id, "--rule", "copy.py:Momentum")
    site.finish()
    close(estimates(site.out), difflms.simulate(difflms.load(site.scenario), 1).estimates)

    (site.folder / "rules.py").write_text("raise SystemExit('it was loaded')")
    command("report", site.out)


def test_apply_brings_in_a_rule_that_the_daemons_have_and_state_outlasts_a_crash(site):
    (site.folder / "rules.py").write_text(MOMENTUM)
    (site.folder / "other.py").write_text(MOMENTUM + "# changed\n")
    words = "--rule", RULE, "--state-dir", "state"
    site.use(line_scenario(rounds="endless", rate=50)).launch(node_words=words)
    apply = "apply", site.scenario, site.out, "--set"
    refused = command(*apply, "algorithm.update=other.py:Momentum", code=2)
    assert "nothing was applied" in refused.stderr
    assert "Momentum" in command(*apply, f"algorithm.update={RULE}").stdout
    checkpoint = site.folder / "state" / "b.checkpoint.json"
    site.until(lambda _: checkpoint.exists() and "rule.state" in checkpoint.read_text())
    site.processes["b"].kill()
    site.node("b", *words)
    site.wait_log("b", "resuming from the checkpoint")
    site.advance(100)
    site.stop()
    assert summary(site.out)["steady_state_msd_db"] < -20


def test_a_rule_that_fails_in_a_daemon_ends_the_run_with_its_name(site):
    late = MOMENTUM.replace("size = node.w", "assert node.round < 30\n        size = node.w")
    (site.folder / "rules.py").write_text(late)
    site.run(line_scenario(algorithm={"update": RULE, "mu": 0.05}))
    site.finish(1)
    assert 'the rule "Momentum" failed in combine, in round 30' in site.log("hub")


def test_a_node_in_a_program_takes_the_class_itself(site):
    (site.folder / "embedded_rules.py").write_text(MOMENTUM)
    algorithm = {"update": "embedded_rules.py:Momentum", "mu": 0.05}
    site.use(line_scenario("a", algorithm=algorithm)).serve()
    program = (
        "import asyncio, difflms; from embedded_rules import Momentum; "
        f"asyncio.run(difflms.Node('a', {site.address!r}, keys='keys/a', rule=Momentum).run())"
    )
    subprocess.run([sys.executable, "-c", program], cwd=site.folder, check=True, timeout=120)
    site.finish()
    close(estimates(site.out), difflms.simulate(difflms.load(site.scenario), 1).estimates)


def test_a_gateway_runs_the_rule_for_the_sensors_that_it_discovers(tmp_path):
    (tmp_path / "rules.py").write_text(MOMENTUM)
    scenario = fleet_scenario() | {"algorithm": {"update": RULE, "mu": 0.1}}
    with Mosquitto(tmp_path) as broker, Gateway(tmp_path, scenario, broker.url) as gateway:
        client = broker.start().client("calibrated/#")
        gateway.start()
        for n in range(150):
            client.send("sensors/a", {"raw": n % 3 - 1, "pm": 3 * (n % 3 - 1) + 1})
        assert client.answers(150)[-1]["prediction"] == pytest.approx(4, abs=0.01)


def test_the_generators_example_runs(tmp_path):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    script = ROOT / "examples" / "generators" / "run.sh"
    subprocess.run(["sh", script], cwd=tmp_path, env=environment, check=True, timeout=300)
    lms, sign = (
        float(r["steady_state_msd_db"]) for r in rows(tmp_path / "impulsive/comparison.csv")
    )
    assert sign < lms - 10
