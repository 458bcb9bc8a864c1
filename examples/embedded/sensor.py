"""A node inside a program's own event loop: python sensor.py ID ADDRESS KEYS"""

import asyncio
import random
import sys
from collections.abc import AsyncIterator

import difflms


async def readings() -> AsyncIterator[dict[str, float]]:
    """Stands in for a real sensor, with y = 2u − v."""
    for _ in range(200):
        await asyncio.sleep(0.01)
        u, v = random.gauss(), random.gauss()
        yield {"u": u, "v": v, "y": 2 * u - v}


async def main(id: str, orchestrator: str, keys: str) -> None:
    node = difflms.Node(id, orchestrator, keys=keys, samples=readings())
    running = asyncio.create_task(node.run())
    while not running.done():
        await asyncio.wait([running], timeout=1)
        print(f"{id}: round {node.round}, estimate {node.estimate}")
    running.result()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
