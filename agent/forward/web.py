"""The terminal UI in a browser. For each open page, textual-serve runs a read-only UI."""

import asyncio
import html
import ipaddress
import shlex
import sys
from importlib.resources import files
from string import Template

from aiohttp import web
from aiohttp.typedefs import Handler
from textual_serve.server import Server

from agent.forward.output import POLL_S, Output, Problem, Rig, Task, address_text, cannot_listen
from agent.forward.settings import WebSettings
from agent.forward.state import OutputState

MAX_VIEWERS = 4  # each is a process, and the unit's MemoryMax has room for so many
# The page asks nothing of any other host. Its styles and its few lines of script are inline.
_POLICY = "default-src 'self' 'unsafe-inline' data:"


class Web(Output):
    def __init__(self, rig: Rig, settings: WebSettings) -> None:
        self._rig, self._settings = rig, settings
        self._address = address_text(settings.host, settings.port)
        self._problem = Problem("web")
        command = [sys.executable, "-P", "-m", "tui.browser", str(rig.data_dir)]
        self._terminal = Server(f"exec {shlex.join(command)}")
        self._viewers = self._opened = 0

    def tasks(self) -> list[Task]:
        return [self._run]

    def states(self) -> list[OutputState]:
        address, problem = f"http://{self._address}/", self._problem.text
        return [OutputState(name="web", address=address, problem=problem, sent=self._opened)]

    def close(self) -> None:
        """The task has closed everything."""

    async def serve(self) -> str:
        """Until the rig is stopping. Returns why it cannot, if it cannot."""
        app = web.Application(middlewares=[self._guard])
        app.router.add_get("/", self._page)
        app.router.add_get("/ws", self._viewer)
        app.router.add_static("/static", self._terminal.statics_path)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.TCPSite(runner, self._settings.host, self._settings.port).start()
            self._problem.set("")
            while not self._rig.stopping.is_set():
                await asyncio.sleep(0.5)
        except (OSError, UnicodeError) as error:
            return cannot_listen(self._address, error)
        finally:
            await runner.cleanup()
        return ""

    def _run(self) -> float:
        self._problem.set(asyncio.run(self.serve()))
        return POLL_S

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site's page, open in the same browser, must not be able to watch."""
        origin = request.headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2] != request.host
        if foreign or (_is_local(self._settings.host) and not _is_local(request.url.host or "")):
            raise web.HTTPForbidden(text=f"Open this view at http://{self._address}/\n")
        return await handler(request)

    async def _page(self, _: web.Request) -> web.Response:
        if self._viewers >= MAX_VIEWERS:
            text = f"{MAX_VIEWERS} views are open already. Close one; this page tries again.\n"
            return web.Response(status=503, text=text, headers={"Refresh": "5"})
        page = Template(files("agent.forward").joinpath("web.html").read_text())
        text = page.substitute(rig=html.escape(self._rig.name))
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}
        return web.Response(text=text, content_type="text/html", headers=headers)

    async def _viewer(self, request: web.Request) -> web.StreamResponse:
        if self._viewers >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable
        self._viewers += 1
        self._opened += 1
        try:
            return await self._terminal.handle_websocket(request)
        finally:
            self._viewers -= 1


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
