"""The browser view, from a client that does what the page's script does."""

import asyncio
import dataclasses
import re

import aiohttp
import pytest

from agent.control import messages
from agent.control.client import RejectedError
from agent.forward import WebSettings, web
from tests.agent.forward.rigs import alarm, status
from tests.support import free_port
from tui.browser import ReadOnlyClient


@pytest.fixture
async def browser(rig):
    server = web.Web(dataclasses.replace(rig, name="<b>$1"), WebSettings(port=free_port()))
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
