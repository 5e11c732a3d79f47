"""Runs a key's action: its dialogs, the call to the agent, and the message with the result."""

import asyncio
import functools
from collections.abc import Callable

from textual.app import App

from agent.control import messages
from agent.control.client import RejectedError, UnreachableError
from agent.wording import printable
from tui.dialogs.dialog import Dialog
from tui.model.session import Session
from tui.model.threads import in_thread
from tui.screens.page import Page


class CancelledError(Exception):
    """The user has cancelled a dialog."""


class Asking:
    """A subclass has a method for each key: it takes the view, and says what was done."""

    def __init__(self, app: App[None], session: Session, page: Callable[[], Page | None]) -> None:
        """`page` gives the screen on show, whose channel or alarm a key acts on."""
        self._app, self._session, self._page = app, session, page
        self._under_way: set[str] = set()
        self._begun = asyncio.Event()
        self.asking = False

    async def begin(self, name: str, *arguments: object) -> None:
        """Starts the method of that name, and returns once its first dialog can take keys.

        So what is typed ahead goes into the dialog. A key held down gives one order at a time.
        """
        if (order := f"{name}{arguments}") not in self._under_way:
            self._under_way.add(order)
            self._begun.clear()
            self._app.run_worker(self._carry_out(order, name, arguments))
            await self._begun.wait()

    async def _carry_out(self, order: str, name: str, arguments: tuple[object, ...]) -> None:
        try:
            if (view := self._session.view) is None or view.problem:
                raise UnreachableError("the agent is out of reach, so nothing was done")
            self.tell(await getattr(self, name)(view, *arguments), failed=False)
        except (UnreachableError, RejectedError) as error:
            self.tell(str(error), failed=True)
        except CancelledError:
            pass
        finally:
            self._under_way.remove(order)
            self._begun.set()

    async def _ask[T](self, dialog: Dialog[T]) -> T:
        answered: asyncio.Queue[T | None] = asyncio.Queue()
        self.asking = True
        await self._app.push_screen(dialog, answered.put_nowait)
        self._begun.set()
        answer, self.asking = await answered.get(), False
        if answer is None:
            raise CancelledError
        return answer

    async def _send(self, command: messages.Command | messages.Inject) -> str:
        return await self._call(functools.partial(self._session.client.command, command))

    async def _call[T](self, call: Callable[[], T]) -> T:
        self._begun.set()
        return await in_thread(call)

    def tell(self, words: str, *, failed: bool) -> None:
        self._app.clear_notifications()
        if failed:
            self._app.notify(f"✗ {printable(words)}", severity="error", timeout=8, markup=False)
        elif words:
            self._app.notify(f"✓ {printable(words)}", timeout=4, markup=False)
