"""A gateway of 20 sensors over a long time: its memory, its folder, its writes and a restart."""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
import tomli_w

from benchmarks.gateway import SCENARIO, Sensors, mosquitto
from benchmarks.harness import megabytes

SENSORS, DAY = 20, 1440
# As `difflms init --mqtt` writes them.
RUNTIME: dict[str, object] = {"retention": "20MB"}
# The month waits for no neighbour, and its record is cut sooner, so that this happens within it.
HURRIED = RUNTIME | {"retention": "1MB", "wait": 0}
_START = 1_700_000_000 // 3600 * 3600


def _air(minute: float) -> float:
    return 25 + 15 * math.sin(minute / 200) + 5 * math.sin(minute / 47)


class Town(Sensors):
    """Each sensor reads the same air once a minute. The hourly reference is five minutes late."""

    minute = sent = 0

    def read(self, sensor: int, minute: int) -> None:
        rh, noise = self._random.uniform(30, 70), self._random.normal()
        raw = 1.5 * _air(minute) + 0.1 * rh + noise
        reading = {"time": _START + 60 * minute, "raw": round(raw, 2), "rh": round(rh, 1)}
        self._sent.setdefault(f"s{sensor}", []).append(time.monotonic())
        self._client.publish(f"sensors/s{sensor}", json.dumps(reading), 1)
        self.sent += 1

    def refer(self, hour: int) -> None:
        mean = sum(_air(60 * hour + minute) for minute in range(60)) / 60
        self._client.publish("station", json.dumps({"time": _START + 3600 * hour, "pm": mean}), 1)

    def live(self, minutes: int, seconds_each: float = 0) -> None:
        for _ in range(minutes):
            for sensor in range(SENSORS):
                self.read(sensor, self.minute)
                time.sleep(seconds_each / SENSORS)
            if self.minute % 60 == 5:
                self.refer(self.minute // 60 - 1)
            self.minute += 1
            self.await_answers(self.sent - 200)
        self.await_answers(self.sent)


class Gateway:
    def __init__(self, folder: Path, port: int, runtime: dict[str, object]) -> None:
        self.out, self._log = folder / "out", folder / "log"
        (folder / "fleet.toml").write_text(tomli_w.dumps(SCENARIO | {"runtime": runtime}))
        program = Path(sys.executable).parent / "difflms"
        self._words = [program, "gateway", folder / "fleet.toml", "--out", self.out]
        self._words += ["--mqtt", f"mqtt://127.0.0.1:{port}"]

    def start(self) -> None:
        with self._log.open("w") as log:
            self.process = psutil.Popen(self._words, stdout=log, stderr=subprocess.STDOUT)
        while "listening on" not in self._log.read_text():
            if self.process.poll() is not None:
                sys.exit(self._log.read_text())
            time.sleep(0.02)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def sizes(self) -> str:
        folder = sum(path.stat().st_size for path in self.out.rglob("[!.]*") if path.is_file())
        curve = (self.out / "curve.csv").stat().st_size
        memory = megabytes(self.process)
        return f"memory {memory:.0f} MB, folder {folder / 1e6:.1f} MB, curve {curve / 1e6:.1f} MB"


@contextmanager
def town(runtime: dict[str, object]) -> Iterator[tuple[Town, Gateway]]:
    with tempfile.TemporaryDirectory() as folder, mosquitto() as port:
        gateway, sensors = Gateway(Path(folder), port, runtime), Town(port)
        gateway.start()
        try:
            yield sensors, gateway
        finally:
            gateway.kill()
            sensors.close()


def restart(sensors: Town, gateway: Gateway) -> None:
    """From the command's start until every sensor has the answer that the broker kept for it."""
    time.sleep(1)  # for the acknowledgements, so that no answer comes twice
    gateway.kill()
    for sensor in range(SENSORS):
        sensors.read(sensor, sensors.minute)
    sensors.minute += 1
    began = time.monotonic()
    gateway.start()
    sensors.await_answers(sensors.sent)
    print(f"after SIGKILL, all are answered in {time.monotonic() - began:.1f} s", flush=True)


def month(days: int = 30) -> None:
    """As fast as the gateway answers."""
    with town(HURRIED) as (sensors, gateway):
        for day in range(1, days + 1):
            sensors.live(DAY)
            print(f"day {day}: {gateway.sizes()}", flush=True)
        for _ in range(3):
            restart(sensors, gateway)


def writes(minutes: int = 30) -> None:
    """In real time, by the kernel's count, after ten quick hours."""
    with town(RUNTIME) as (sensors, gateway):
        sensors.live(600)
        time.sleep(10)
        began, before = time.monotonic(), gateway.process.io_counters().write_bytes
        for minute in range(1, minutes + 1):
            sensors.live(1, seconds_each=60)
            written = gateway.process.io_counters().write_bytes - before
            rate = written / (time.monotonic() - began) * 86_400 / 1e6
            print(f"{minute} min: {written / 1e6:.2f} MB, or {rate:.0f} MB a day", flush=True)
