"""Blocking calls, off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future


def in_thread[T](call: Callable[[], T]) -> asyncio.Future[T]:
    """Use a daemon thread. Exit waits for a pool's threads, so a hung agent would block it."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, name="client", daemon=True).start()
    return asyncio.wrap_future(future)
