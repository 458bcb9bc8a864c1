"""Installing as a user does, outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from support import BIN, ROOT, line_scenario, summary, tool
from support.containers import run

pytestmark = pytest.mark.deploy


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the working tree."""
    folder = tmp_path_factory.mktemp("source") / "difflms"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".venv", ".git", "build"))
    identity = "-c", "user.name=test", "-c", "user.email=test@example.org"
    for words in (("init",), ("add", "."), (*identity, "commit", "-m", "Snapshot")):
        run("git", *words, cwd=folder)
    return folder


@pytest.fixture
def venv(tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    return tmp_path / "venv" / "bin"


def wheel_of(source, folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, source)
    return next(folder.glob("difflms-*.whl"))


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_runs_the_demo(source, venv, tmp_path, way):
    run(
        venv / "pip",
        "install",
        wheel_of(source, tmp_path) if way == "wheel" else f"git+{source.as_uri()}",
    )
    (tmp_path / "node.py").write_text("raise SystemExit('a file of the user was imported')")
    run(venv / "difflms", "run", "demo", "--out", "out", cwd=tmp_path)
    assert summary(tmp_path / "out")["steady_state_msd_db"] < -25
    run(venv / "difflms", "compose", "demo", cwd=tmp_path)
    assert (tmp_path / "deployment/image/deploy/Dockerfile").exists()


def test_the_light_install_runs_a_node_with_the_units_environment(source, venv, site):
    run(venv / "pip", "install", "-r", ROOT / "deploy" / "node-requirements.txt")
    run(venv / "pip", "install", "--no-deps", wheel_of(source, site.folder))
    assert "scipy" not in run(venv / "pip", "list")
    assert (
        "node-only"
        in subprocess.run(
            [venv / "difflms", "check", "demo"], capture_output=True, text=True
        ).stderr
    )
    lines = (ROOT / "deploy" / "node.env").read_text().splitlines()
    environment = dict(line.split("=", 1) for line in lines if not line.startswith("#"))
    environment |= {
        "DIFFLMS_ORCHESTRATOR": site.address,
        "DIFFLMS_KEYS": str(site.keys / "n1"),
        "DIFFLMS_STATE_DIR": str(site.folder / "state"),
        "DIFFLMS_BIND": "tcp://127.0.0.1",
    }
    site.use(line_scenario(["n1"])).serve()
    node = site.start("n1", venv / "difflms-node", env=os.environ | environment)
    site.finish()
    site.wait_log("n1", "staying for the next run")
    node.terminate()
    assert node.wait(5) == 0


def test_systemd_accepts_the_unit(tmp_path):
    text = (ROOT / "deploy" / "difflms-node.service").read_text()
    (tmp_path / "difflms-node.service").write_text(text.replace("/opt/difflms/bin", str(BIN)))
    done = subprocess.run(
        [tool("systemd-analyze"), "verify", tmp_path / "difflms-node.service"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "difflms-node.service" in done.stderr) == (0, False), done.stderr
