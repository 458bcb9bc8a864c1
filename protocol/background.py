"""Calls that may block, made without holding up the event loop."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable
from typing import TypeVar

from .addresses import Address, look_up

T = TypeVar("T")


async def in_thread(work: Callable[[], T]) -> T:
    """Like `asyncio.to_thread`, but a call that hangs cannot delay the process's exit."""
    outcome: concurrent.futures.Future[T] = concurrent.futures.Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)


async def resolve(address: Address, attempt: int = 0) -> Address:
    """libzmq would look names up itself, but in the thread that serves every socket."""
    if not address.is_name:
        return address
    return await in_thread(lambda: look_up(address, attempt))
