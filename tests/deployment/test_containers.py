"""The Dockerfile and the compose file that users get, on a real engine."""

import json
import os
import secrets
import shutil
import subprocess
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

import difflms
from support import (
    REFERENCE,
    ROOT,
    close,
    column,
    command,
    estimates,
    free_port,
    line_scenario,
    missing,
    summary,
    wait_for,
)
from support.containers import base_image, compose_command, run, succeeds
from support.site import node_of

pytestmark = pytest.mark.deploy

IMAGE = f"difflms-test-{secrets.token_hex(3)}"


class Deployment:
    def __init__(self, folder, image=IMAGE):
        self.folder, self.port, self.name = folder, free_port(), f"t{secrets.token_hex(4)}"
        given = {
            "DIFFLMS_BASE": base_image(),
            "DIFFLMS_IMAGE": image,
            "DIFFLMS_PORT": str(self.port),
        }
        self.environment = os.environ | given

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.compose("logs", "--tail", 8))
        self.compose("down")

    def compose(self, *words):
        file = self.folder / "docker-compose.yml"
        return run(*compose_command(), "-p", self.name, "-f", file, *words, env=self.environment)

    def container(self, service):
        return self.compose("ps", "-q", service)

    def until(self, condition):
        def holds():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with (
                suppress(OSError),
                opener.open(f"http://127.0.0.1:{self.port}/api/status", timeout=5) as answer,
            ):
                status = json.load(answer)
                return condition(status) and status

        return wait_for(holds, 240)

    def result(self):
        wait_for((self.folder / "results" / "msd.png").exists, 400)
        return self.folder / "results"


def inspect(container, field):
    return json.loads(run("docker", "inspect", "--format", f"{{{{json .{field}}}}}", container))


def remove_images(prefix):
    for role in ("node", "orchestrator"):
        subprocess.run(
            ["docker", "rmi", f"{prefix}-{role}:{difflms.__version__}"], capture_output=True
        )


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy of the project, with its images built."""
    folder = tmp_path_factory.mktemp("checkout") / "difflms"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".venv", ".git", "build", "runs"))
    for generated in ("keys", "results"):
        shutil.rmtree(folder / "deploy" / generated, ignore_errors=True)
    Deployment(folder / "deploy").compose("build")
    yield folder
    remove_images(IMAGE)


def test_the_demo_equals_the_simulators_run_zero_and_leaves_nothing(checkout):
    with Deployment(checkout / "deploy") as demo:
        demo.compose("up", "-d")
        demo.until(lambda status: status["round"] > 0)
        node = demo.container("node-s1")
        assert inspect(node, "Config.User") == "10001:10001"
        assert [mount["Source"] for mount in inspect(node, "Mounts")] == [
            str(demo.folder / "keys/s1")
        ]
        published = inspect(demo.container("orchestrator"), "HostConfig.PortBindings")
        assert [binding["HostIp"] for binding in published["8080/tcp"]] == ["127.0.0.1"]
        out = demo.result()
    close(estimates(out), difflms.simulate(difflms.load("demo"), 1).estimates)
    assert summary(out)["exact"]
    assert summary(out)["steady_state_msd_db"] < -25
    for kind in (("ps", "-a"), ("network", "ls"), ("volume", "ls")):
        assert not run(
            "docker", *kind, "-q", "--filter", f"label=com.docker.compose.project={demo.name}"
        )


def test_a_killed_container_and_one_with_a_new_address_both_heal(checkout, site):
    scenario = site.write(line_scenario(["a", "São $Paulo", "c", "d"], rounds="endless", rate=20))
    command("compose", scenario, "--out", site.out, "--context", checkout)
    with Deployment(site.out) as deployment:

        def healed(status):
            return all(
                node["state"] == "running" and not node["silent"] for node in status["nodes"]
            )

        deployment.compose("up", "-d")
        deployment.until(lambda status: status["round"] > 100)
        c, d, hub = map(deployment.container, ("node-c", "node-d", "orchestrator"))
        wait_for(lambda: {inspect(each, "State.Health.Status") for each in (c, hub)} == {"healthy"})
        run("docker", "kill", d)
        deployment.until(lambda status: node_of(status, "d")["state"] == "lost")
        network, before = (
            f"{deployment.name}_default",
            node_of(deployment.until(bool), "c")["address"],
        )
        run("docker", "network", "disconnect", network, c)
        deployment.until(lambda status: node_of(status, "c")["state"] == "lost")
        # With two addresses free, Docker hands out the lower; asking in this order swaps them.
        lower_first = (
            [c, d]
            if max(node_of(deployment.until(bool), id)["address"] for id in "cd") == before
            else [d, c]
        )
        for each in lower_first:
            run("docker", *(("start", d) if each == d else ("network", "connect", network, c)))
        status = deployment.until(healed)
        assert node_of(status, "c")["address"] != before
        deployment.until(lambda later: later["round"] > status["round"] + 100 and healed(later))
        assert "resuming from the checkpoint" in deployment.compose("logs", "node-d")
        deployment.compose("stop")
        assert {inspect(each, "State.ExitCode") for each in (c, d, hub)} == {0}, "one was killed"
    assert column(site.out / "results", "msd")[100:].max() < 1e-3


def test_any_scenario_builds_from_the_installed_package_and_reads_its_files(tmp_path):
    case = tmp_path / "case"
    shutil.copytree(REFERENCE / "explicit-weights", case)
    command("compose", case, "--out", tmp_path / "site")
    try:
        with Deployment(tmp_path / "site", f"{IMAGE}-copied") as deployment:
            deployment.compose("up", "-d")
            close(estimates(deployment.result()), estimates(case / "expected-estimates.csv"))
    finally:
        remove_images(f"{IMAGE}-copied")


def test_the_stack_converges_on_a_swarm(checkout, tmp_path):
    if run("docker", "info", "--format", "{{.Swarm.LocalNodeState}}") != "inactive":
        missing("this engine is already in a Swarm")
    command("compose", "demo", "--out", tmp_path, "--swarm", "--context", checkout, "--rounds", 600)
    name, stack = f"t{secrets.token_hex(4)}", tmp_path / "docker-stack.yml"
    run("docker", "swarm", "init", "--advertise-addr", "127.0.0.1", "--listen-addr", "127.0.0.1")
    try:
        environment = os.environ | {"DIFFLMS_IMAGE": IMAGE}
        run(
            "docker",
            "stack",
            "deploy",
            "--resolve-image",
            "never",
            "-c",
            stack,
            name,
            env=environment,
        )
        wait_for(
            lambda: run("docker", "volume", "ls", "-q", "--filter", f"name={name}_results"), 120
        )
        out = Path(inspect(f"{name}_results", "Mountpoint"))
        wait_for((out / "msd.png").exists, 300)
        close(estimates(out), difflms.simulate(difflms.load("demo", {"rounds": 600}), 1).estimates)
    finally:
        print(run("docker", "stack", "ps", "--no-trunc", name))
        run("docker", "stack", "rm", name)
        run("docker", "swarm", "leave", "--force")
        wait_for(lambda: succeeds("docker", "volume", "rm", "--force", f"{name}_results"))
