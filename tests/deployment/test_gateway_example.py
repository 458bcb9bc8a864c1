"""The gateway's compose example, with a broker's image that is made from Debian's package."""

import json
import runpy
import secrets
import shutil
import tempfile
from datetime import datetime
from pathlib import Path

import pytest

from support import ROOT, tool, wait_for
from support.containers import SUITE, UNNEEDED, Deployment, need_root, run, succeeds

pytestmark = pytest.mark.deploy


def broker_image():
    """Kept between runs."""
    need_root()
    image = f"difflms-test-mosquitto:{SUITE}"
    if not succeeds(tool("docker"), "image", "inspect", image):
        with tempfile.TemporaryDirectory() as folder:
            root, archive = Path(folder, "root"), Path(folder, "root.tar")
            wanted = "--variant=minbase", "--include=mosquitto,mosquitto-clients"
            run(tool("debootstrap"), *wanted, SUITE, root)
            run("tar", "-cf", archive, "-C", root, *(f"--exclude=./{p}" for p in UNNEEDED), ".")
            run("docker", "import", archive, image)
    return image


def test_a_newcomer_watches_simulated_sensors_become_calibrated(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "gateway", tmp_path / "gateway")
    file, image = folder / "docker-compose.yml", f"difflms-test-{secrets.token_hex(3)}"
    file.write_text(file.read_text().replace("context: ../..", f"context: {ROOT}"))
    variables = {"DIFFLMS_BROKER_IMAGE": broker_image(), "DIFFLMS_BUILD": "skip"}

    def is_calibrated(status):
        errors = [node["prediction_rmse"] for node in status["nodes"]]
        return len(errors) == 8 and None not in errors and status["round"] > 50

    def latest_answer():
        lines = run("docker", "logs", demo.containers()["answers"]).splitlines()
        return json.loads(lines[-1]) if lines else {}

    with Deployment(folder, 2, image, **variables) as demo:
        try:
            demo.compose("up", "--build", "--detach")
            demo.until(is_calibrated)
            answer = wait_for(lambda: latest_answer().get("prediction") and latest_answer())
        finally:
            print(demo.compose("logs", "--tail", 12))
            demo.compose("down", "--volumes", "--timeout", 5)
            succeeds("docker", "rmi", f"{image}-gateway")
    example = runpy.run_path(folder / "sensors.py")
    second = int(datetime.fromisoformat(answer["time"]).timestamp())
    # The sensor's own reading is at least 7 too high.
    assert answer["prediction"] == pytest.approx(example["dust"](second), abs=3)
