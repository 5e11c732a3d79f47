"""The terminal UI in a browser. For each open page, textual-serve runs a read-only UI."""

import asyncio
import hmac
import html
import ipaddress
import secrets
from importlib.resources import files
from string import Template

from aiohttp import web
from aiohttp.typedefs import Handler

from agent.forward.output import POLL_S, Output, Problem, Rig, Task, address_text, cannot_listen
from agent.forward.settings import WebSettings
from agent.forward.state import OutputState
from agent.forward.terminal import Terminal

MAX_VIEWERS = 4  # each is a process, and the unit's MemoryMax has room for so many
# The page asks nothing of any other host. Its styles and its few lines of script are inline.
_POLICY = "default-src 'self' 'unsafe-inline' data:"
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


class Web(Output):
    def __init__(self, rig: Rig, settings: WebSettings) -> None:
        self._rig, self._settings = rig, settings
        self._address = address_text(settings.host, settings.port)
        self._problem = Problem("web")
        self._terminal = Terminal(rig.data_dir)
        self._secret = secrets.token_bytes()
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
        """Another site can point its name at this computer, and so pass for our own origin.

        Its page cannot add a header to a WebSocket, as a proxy does.
        """
        named_otherwise = _is_local(self._settings.host) and not _is_local(request.url.host or "")
        if named_otherwise and not any(name in request.headers for name in _PROXY_HEADERS):
            remedy = "A reverse proxy must send X-Forwarded-For."
            raise web.HTTPForbidden(text=f"Open this view at http://{self._address}/\n{remedy}\n")
        return await handler(request)

    def _key(self, request: web.Request) -> str:
        """In the page, which no other site can read. It opens only the host that gave it."""
        return hmac.new(self._secret, ascii(request.host).encode(), "sha256").hexdigest()

    def _from_our_page(self, request: web.Request) -> bool:
        """Behind a proxy the page's origin may be unknown here, and then its key shows it."""
        host = request.headers.get("X-Forwarded-Host", request.host)
        origin = request.headers.get("Origin", f"://{host}")  # which every browser sends
        key = request.query.get("key", "").encode(errors="replace")
        return origin.partition("://")[2] == host or hmac.compare_digest(
            key, self._key(request).encode()
        )

    async def _page(self, request: web.Request) -> web.Response:
        if self._viewers >= MAX_VIEWERS:
            text = f"{MAX_VIEWERS} views are open already. Close one; this page tries again.\n"
            return web.Response(status=503, text=text, headers={"Refresh": "5"})
        page = Template(files("agent.forward").joinpath("web.html").read_text())
        text = page.substitute(rig=html.escape(self._rig.name), key=self._key(request))
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}
        return web.Response(text=text, content_type="text/html", headers=headers)

    async def _viewer(self, request: web.Request) -> web.StreamResponse:
        if not self._from_our_page(request):
            raise web.HTTPForbidden(text="Only this view's own page may connect.\n")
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
