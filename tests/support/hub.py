"""The orchestrator's logic, driven by made-up telemetry."""

import struct

from difflms.node.learning.registry import ABILITIES
from difflms.orchestrator.live.coordinator import Coordinator
from difflms.orchestrator.live.nodes.wiring import Wiring
from difflms.orchestrator.live.recording.record import Record
from difflms.protocol import control
from difflms.protocol.answers import STATUSES


class Hub:
    def __init__(self, folder, scenario, resumed=False, predictions=None):
        self.now, record = 100.0, Record(folder, predictions)
        record.resume(scenario) if resumed else record.begin(scenario)
        self.path, self.ids = folder.path, scenario.nodes
        self.logic = Coordinator(Wiring(scenario, False), record, lambda _: None, 60, self.now)

    def register(self, id, abilities=ABILITIES):
        message = control.Registration(node=id, session=1, address="tcp://x:1", abilities=abilities)
        return self.logic.handle(message, self.now)

    def report(self, id, rounds=(), stage="running", value=1.0, error=0, status=None, **fields):
        rows = struct.pack("<5d", value, 2, error, error, 0) * len(rounds)
        answers = b""  # as from a released node
        if status:
            answers = struct.pack("<5d", 2 * error, 0, 9, STATUSES.index(status), 0)
        if rounds:
            batch = control.Batch(first=rounds[0], rows=rows, answers=answers * len(rounds))
            fields = {"batch": batch, "round": rounds[-1], "through": rounds[-1]} | fields
        head = {"run": self.logic.record.run, "revision": self.logic.roster.members[id].revision}
        return self.logic.handle(
            control.Telemetry(node=id, session=1, stage=stage, **head, **fields), self.now
        )

    def tick(self, seconds=0.1):
        self.now += seconds
        self.logic.outbox.clear()
        self.logic.tick(self.now)

    def start(self, **fields):
        for id in self.ids:
            self.register(id)
            self.report(id, stage="ready", **fields)
        self.tick()
        return self
