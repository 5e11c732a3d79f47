"""The UI's process behind one page. Even if it hangs, neither outlasts the other."""

import asyncio
import contextlib
import shlex
import sys
from pathlib import Path

from aiohttp import web
from textual_serve.app_service import AppService
from textual_serve.server import Server, to_int

SILENCE_S = 60.0  # a UI writes every second once it has started, which a busy Pi does slowly


class _Ui(AppService):
    async def stop(self) -> None:
        """textual-serve would ask it to quit, and wait for ever. It has nothing to save."""
        if self._process and self._task:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            self._task.cancel()
            await asyncio.gather(self._task, return_exceptions=True)
            await self._process.communicate()


class Terminal(Server):
    def __init__(self, data_dir: Path) -> None:
        command = [sys.executable, "-P", "-m", "tui.browser", str(data_dir)]
        super().__init__(f"exec {shlex.join(command)}")

    async def handle_websocket(self, request: web.Request) -> web.WebSocketResponse:
        async def show(output: bytes) -> None:
            await socket.send_bytes(output)
            silence.reschedule(asyncio.get_running_loop().time() + SILENCE_S)

        async def close() -> None:
            await socket.close()

        socket = web.WebSocketResponse(heartbeat=15)
        await socket.prepare(request)
        ui = _Ui(
            self.command,
            write_bytes=show,
            write_str=socket.send_str,
            close=close,
            download_manager=self.download_manager,
        )
        width, height = (request.query.get(name, "") for name in ("width", "height"))
        try:
            with contextlib.suppress(TimeoutError, ConnectionError):
                async with asyncio.timeout(SILENCE_S) as silence:
                    await ui.start(to_int(width, 80), to_int(height, 24))
                    await self._process_messages(socket, ui)
        finally:
            await ui.stop()
        return socket
