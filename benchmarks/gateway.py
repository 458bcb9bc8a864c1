"""The MQTT gateway, with a Mosquitto on loopback."""

import json
import math
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.harness import busy_seconds, megabytes, started

SCENARIO = {
    "algorithm": {"update": "rls"},
    "network": {"discover": True},
    "mqtt": {"subscribe": "sensors/{node}", "publish": "calibrated/{node}"},
    "runtime": {"retention": "20MB"},  # as `difflms init --mqtt` writes it
    "data": {
        "kind": "stream",
        "inputs": ["raw", "rh"],
        "output": "pm",
        "intercept": True,
        "time_column": "time",
        "reference": {"topic": "station", "window": "1h"},
    },
}
ECHO = """
import sys
from paho.mqtt import client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.max_inflight_messages = 0
client.on_message = lambda c, _, m: c.publish("calibrated/" + m.topic[8:], m.payload, 1)
client.on_subscribe = lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.socket().setsockopt(6, 1, 1)  # TCP_NODELAY
client.subscribe("sensors/+", 1)
client.loop_forever()
"""
_START = 1_700_000_000 // 3600 * 3600


@contextmanager
def mosquitto() -> Iterator[int]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        settings = f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        Path(folder, "conf").write_text(settings + "max_queued_messages 100000\n")
        words = [shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", f"{folder}/conf"]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as broker:
            assert broker.stderr
            next(line for line in broker.stderr if "running" in line)
            try:
                yield port
            finally:
                broker.terminate()


def _air(minute: float) -> float:
    return 25 + 15 * math.sin(minute / 200) + 5 * math.sin(minute / 47)


class Sensors:
    """One client that speaks for all, and times each answer. They all read the same air."""

    def __init__(self, port: int) -> None:
        self.waits: list[float] = []
        self.sent = 0
        self._sent: dict[str, list[float]] = {}
        self._random = np.random.default_rng(0)
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 0
        client.on_message = self._hear
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe("calibrated/#")
        client.loop_start()

    def _hear(self, _: object, __: object, message: paho.MQTTMessage) -> None:
        self.waits.append(time.monotonic() - self._sent[message.topic.partition("/")[2]].pop(0))

    def read(self, sensor: int, minute: int) -> None:
        rh = round(self._random.uniform(30, 70), 1)
        raw = round(1.5 * _air(minute) + 0.1 * rh + self._random.normal(), 2)
        self.sent += 1
        self._sent.setdefault(f"s{sensor}", []).append(time.monotonic())
        reading = {"time": _START + 60 * minute, "raw": raw, "rh": rh}
        self._client.publish(f"sensors/s{sensor}", json.dumps(reading), 1)

    def refer(self, hour: int) -> None:
        mean = sum(_air(60 * hour + minute) for minute in range(60)) / 60
        self._client.publish("station", json.dumps({"time": _START + 3600 * hour, "pm": mean}), 1)

    def await_answers(self, number: int) -> None:
        until = time.monotonic() + 60
        while len(self.waits) < number:
            if time.monotonic() > until:
                sys.exit(f"only {len(self.waits):,} of {number:,} readings were answered")
            time.sleep(0.005)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()


@contextmanager
def gateway(port: int) -> Iterator[psutil.Popen]:
    with started("gateway", SCENARIO, "--mqtt", f"mqtt://127.0.0.1:{port}") as (process, out):
        while "listening on" not in (out.parent / "log").read_text():
            time.sleep(0.05)
        yield process


def fleet(size: int = 1000, seconds: float = 40) -> None:
    """They join all at once and learn a few hours. Then each reads at its own moment of a minute,
    and a reference comes meanwhile."""
    moments, hours = np.sort(np.random.default_rng(1).uniform(0, 60, size)), 5
    with mosquitto() as port, gateway(port) as process:
        sensors, began = Sensors(port), time.monotonic()
        for hour in range(hours):
            sensors.refer(hour - 1)
            for sensor in range(size):
                sensors.read(sensor, 60 * hour + 30)
            sensors.await_answers(sensors.sent)
            if not hour:
                print(f"{size:,} sensors join in {time.monotonic() - began:.0f} s", flush=True)
        time.sleep(5)
        began, busy, before = time.monotonic(), busy_seconds([process]), sensors.sent
        most = megabytes(process)
        for sensor, moment in enumerate(moments[moments < seconds]):
            time.sleep(max(0, began + moment - time.monotonic()))
            sensors.read(sensor, 60 * hours)
            if sensor == size // 3:
                sensors.refer(hours - 1)
            if sensor % 20 == 0:
                most = max(most, megabytes(process))
        sensors.await_answers(sensors.sent)
        share = (busy_seconds([process]) - busy) / (time.monotonic() - began)
        median, late, worst = 1000 * np.quantile(sensors.waits[before:], [0.5, 0.99, 1])
        print(
            f"{most:.0f} MB, {share:.1%} of a core; answers take {median:.1f} ms, "
            f"99% under {late:.1f} ms, all under {worst:.0f} ms"
        )
        sensors.close()


def _rate(port: int, server: psutil.Process, size: int = 20, minutes: int = 500) -> str:
    """With up to 1,000 readings on their way at any time."""
    sensors = Sensors(port)
    for minute in range(minutes + 1):
        if minute == 1:  # they have joined
            sensors.await_answers(size)
            began, before = time.monotonic(), busy_seconds([server])
        for sensor in range(size):
            sensors.read(sensor, minute)
        if minute % 60 == 5:
            sensors.refer(minute // 60 - 1)
        sensors.await_answers(size * minute - 1000)
    sensors.await_answers(size * (minutes + 1))
    seconds, busy = time.monotonic() - began, busy_seconds([server]) - before
    sensors.close()
    readings = size * minutes
    return f"{readings / seconds:,.0f} readings/s, or {readings / busy:,.0f} a processor second"


def throughput() -> None:
    with mosquitto() as port:
        with gateway(port) as process:
            print(f"gateway, 20 sensors: {_rate(port, process)}, in {megabytes(process):.0f} MB")
        words = [sys.executable, "-c", ECHO, str(port)]
        with psutil.Popen(words, stdout=subprocess.PIPE) as echo:
            assert echo.stdout
            echo.stdout.readline()
            print(f"a client that only echoes: {_rate(port, echo)}")
            echo.terminate()
