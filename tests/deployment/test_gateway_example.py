"""The gateway's compose example, with a broker's image that is made here."""

import json
import re
import runpy
import secrets
import shutil
from datetime import datetime

import pytest

from support import ROOT, tool, wait_for
from support.containers import Deployment, need_root, run, succeeds

pytestmark = pytest.mark.deploy


@pytest.fixture
def broker_image(tmp_path):
    """This machine's Mosquitto, and the libraries that it loads."""
    need_root()
    image, archive = f"difflms-test-mosquitto-{secrets.token_hex(3)}", tmp_path / "broker.tar"
    programs = [tool("mosquitto"), tool("mosquitto_sub")]
    libraries = set(re.findall(r"(/\S+) \(0x", run("ldd", *programs)))
    run("tar", "--dereference", "-cf", archive, *programs, *libraries, "/etc/passwd", "/etc/group")
    run(tool("docker"), "import", archive, image)
    yield image
    succeeds("docker", "rmi", image)


def test_a_newcomer_watches_simulated_sensors_become_calibrated(tmp_path, broker_image):
    folder = shutil.copytree(ROOT / "examples" / "gateway", tmp_path / "gateway")
    file, image = folder / "docker-compose.yml", f"difflms-test-{secrets.token_hex(3)}"
    file.write_text(file.read_text().replace("context: ../..", f"context: {ROOT}"))
    variables = {"DIFFLMS_BROKER_IMAGE": broker_image, "DIFFLMS_BUILD": "skip"}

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
