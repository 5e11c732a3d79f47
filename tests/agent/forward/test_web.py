"""The browser view, from a client that does what the page's script does."""

import asyncio
import dataclasses
import re
import subprocess
from pathlib import Path

import aiohttp
import pytest
from textual_serve.server import Server

from agent.control import messages
from agent.control.client import RejectedError
from agent.forward import WebSettings, terminal, web
from tests.agent.forward.rigs import alarm, status
from tests.agent.forward.servers import listening
from tests.support import eventually, free_port, needs
from tui.browser import ReadOnlyClient


@pytest.fixture
def settings():
    return WebSettings(port=free_port())


@pytest.fixture
def plain_ui(monkeypatch):
    """A process that shows its id once and then hangs, and costs less than the real UI."""
    script = r"printf '__GANGLION__\nD\0\0\0\12%010d' $$; exec sleep 600"
    monkeypatch.setattr(
        terminal.Terminal, "__init__", lambda self, _: Server.__init__(self, script)
    )


@pytest.fixture
async def browser(rig, settings):
    server = web.Web(dataclasses.replace(rig, name="<b>$1"), settings)
    serving = asyncio.create_task(server.serve())
    await asyncio.sleep(0.1)
    async with aiohttp.ClientSession(server.states()[0].address) as session:
        yield session
    rig.stopping.set()
    assert await serving == ""


async def test_the_page_needs_no_other_host_and_shows_the_name_as_text(browser):
    page = await (await browser.get("/")).text()
    needed = re.findall(r"""(?:src=|href=|url\()"(?!data:)([^"]+)""", page)
    assert [(await browser.get(f"/{path}")).status for path in needed] == [200] * 3
    assert ("://" in page, "<b>" in page, "&lt;b&gt;$1" in page) == (False, False, True)


@pytest.mark.parametrize("header", [{"Origin": "http://other.test"}, {"Host": "other.test"}])
async def test_another_site_s_page_is_refused(browser, header):
    assert (await browser.get("/ws", headers=header)).status == 403


async def key_of(answer):
    return re.search(r"&key=(\w+)", await answer.text())[1]


async def test_a_key_that_another_site_got_under_its_own_name_opens_nothing(browser):
    key = await key_of(await browser.get("/", headers={"Host": "other.test", "X-Real-IP": "::1"}))
    for host in ("other.test", "127.0.0.1"):
        headers = {"Origin": "http://other.test", "Host": host}
        assert (await browser.get(f"/ws?key={key}", headers=headers)).status == 403


@pytest.mark.parametrize(
    "headers",
    [
        "",
        "proxy_set_header Host $host; proxy_set_header X-Forwarded-For $remote_addr;",
        "proxy_set_header Host $http_host; proxy_set_header X-Real-IP $remote_addr;",
    ],
)
async def test_behind_nginx_its_own_page_connects_and_no_other(
    plain_ui, browser, settings, tmp_path, headers
):
    port, kinds = free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (config := tmp_path / "nginx.conf").write_text(f"""
        user root root; daemon off; master_process off; pid {tmp_path}/pid; events {{}}
        http {{ access_log off; {"".join(f"{kind}_temp_path {tmp_path};" for kind in kinds)}
          server {{ listen 127.0.0.1:{port}; location /pilot1/ {{
            proxy_pass http://127.0.0.1:{settings.port}/; proxy_http_version 1.1; {headers}
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
        }} }} }}""")
    url, name = f"http://127.0.0.1:{port}/pilot1/", {"Host": f"rigs.test:{port}"}
    with subprocess.Popen([needs("nginx"), "-e", "stderr", "-c", config]) as nginx:
        try:
            eventually(lambda: listening(port))
            async with aiohttp.ClientSession(url, headers=name) as proxy:
                key = await key_of(await proxy.get(""))
                async with proxy.ws_connect(
                    f"ws?key={key}", origin=f"http://{name['Host']}"
                ) as view:
                    assert await view.receive_bytes()
                assert (
                    await proxy.get("ws", headers={"Origin": "http://other.test"})
                ).status == 403
        finally:
            nginx.kill()


@pytest.mark.parametrize("page", ["closes", "stays"])
async def test_a_hung_ui_is_ended_and_its_place_is_free(plain_ui, browser, monkeypatch, page):
    monkeypatch.setattr(web, "MAX_VIEWERS", 1)
    monkeypatch.setattr(terminal, "SILENCE_S", 1.5 if page == "stays" else 60)
    async with asyncio.timeout(30), browser.ws_connect("/ws") as view:
        pid = int(await view.receive_bytes())
        if page == "stays":
            assert (await view.receive()).type is aiohttp.WSMsgType.CLOSE
        await view.close()
        while (await browser.get("/")).status == 503:
            await asyncio.sleep(0.02)
    assert not Path(f"/proc/{pid}").exists()


async def test_the_ui_gives_a_sign_of_life_with_nothing_to_draw(browser):
    async with browser.ws_connect("/ws") as view, asyncio.timeout(60):
        while await view.receive_bytes() != b"\0":
            pass
        assert not view.closed


async def test_it_shows_the_ui_whose_keys_command_nothing(browser, agent, monkeypatch):
    monkeypatch.setattr(web, "MAX_VIEWERS", 1)
    agent.status = status(alarms=[alarm("blockage", "line1")])
    async with browser.ws_connect("/ws?width=100&height=30") as view, asyncio.timeout(60):

        async def shows(text):
            screen = b""
            while text not in screen:
                screen += await view.receive_bytes()

        await shows(b"Blockage")
        assert (await browser.get("/")).status == 503
        await view.send_json(["stdin", "aAnx\r6"])
        await shows(b"Clear the hopper")
    assert [name for name in agent.requests if not name.startswith("Get")] == []


def test_the_browser_s_client_sends_no_command(agent, rig):
    with pytest.raises(RejectedError, match="read-only"):
        ReadOnlyClient(rig.data_dir).command(messages.Acknowledge())
    assert agent.requests == []
