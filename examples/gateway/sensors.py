"""Eight dust sensors and a reference station, simulated: sensors.py HOST [PORT]

Each sensor reads too high in damp air, by a gain of its own. The station publishes the mean of
each five seconds, five seconds late.
"""

import itertools
import json
import math
import random
import sys
import time
from datetime import UTC, datetime

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

WINDOW = 5
GAINS = {f"dust-{number}": 1.4 + 0.03 * number for number in range(1, 9)}


def dust(second: int) -> float:
    return 20 + 9 * math.sin(second / 7) + 5 * math.sin(second / 31)


def humidity(second: int) -> float:
    return 60 + 25 * math.sin(second / 4.3)


def publish(client: paho.Client, topic: str, second: int, **values: float) -> None:
    message = {name: round(value, 2) for name, value in values.items()}
    moment = datetime.fromtimestamp(second, UTC).isoformat()
    client.publish(topic, json.dumps({"time": moment, **message}), qos=1)


def main(host: str, port: str = "1883") -> None:
    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.connect_async(host, int(port))
    client.loop_start()
    for second in itertools.count(int(time.time())):
        time.sleep(max(0, second - time.time()))
        for id, gain in GAINS.items():
            raw = gain * dust(second) + 0.15 * humidity(second) + random.gauss(0, 0.3)
            publish(client, f"sensors/{id}", second, raw=raw, humidity=humidity(second))
        if second % WINDOW == 0:
            start = second - 2 * WINDOW
            mean = sum(map(dust, range(start, start + WINDOW))) / WINDOW
            publish(client, "station", start, pm25=mean)


if __name__ == "__main__":
    main(*sys.argv[1:])
