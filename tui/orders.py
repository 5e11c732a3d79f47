"""What the keys make the agent do, each with the questions that come first."""

import functools
from collections.abc import Sequence

from agent.control import messages
from agent.control.client import RejectedError
from agent.moments import local_time
from agent.values import Alarm, AlarmState, PressureState, SomState
from agent.wording import duration, figure
from tui.asking import CancelledError
from tui.dialogs.confirm import Confirm
from tui.dialogs.form import Field, Form, number_between, some_text
from tui.dialogs.picker import Picker
from tui.drawing.banner import foremost
from tui.keys import DemoKey
from tui.model.view import State, View
from tui.times import Times

_MAX_TEST_KG_H = 1e6
_REFERENCE_GOES = "The old reference is lost, and a standing bed alarm ends."


class Orders(Times):
    async def acknowledge(self, view: View) -> str:
        waiting = [alarm for alarm in view.alarms if alarm.needs_acknowledging]
        alarm = self._chosen_alarm() or foremost(view.alarms)
        if not (alarm and waiting):
            raise RejectedError("there is nothing to acknowledge")
        if not alarm.needs_acknowledging:  # the others are not in sight, so they are shown first
            alarm = await self._pick_alarm("Acknowledge which alarm?", waiting)
        return (
            f"{_named(alarm)}: {await self._send(messages.Acknowledge(alarm.kind, alarm.subject))}"
        )

    async def acknowledge_all(self, view: View) -> str:
        return await self._send(messages.Acknowledge())

    async def shelve(self, view: View) -> str:
        if not (alarm := self._chosen_alarm() or foremost(view.alarms)):
            raise RejectedError("there is no alarm to shelve")
        field = Field("Minutes", number_between(0.1, messages.MAX_SHELVE_S / 60), "30")
        words = f"{_named(alarm)}. It stays silent for that long, towards the PLC too."
        (minutes,) = await self._ask(Form("Shelve the alarm", words, [field]))
        done = await self._send(messages.Shelve(alarm.kind, alarm.subject, 60 * minutes))
        return f"{_named(alarm)}: {done}"

    async def unshelve(self, view: View) -> str:
        shelved = [alarm for alarm in view.alarms if alarm.state is AlarmState.SHELVED]
        if not shelved:
            raise RejectedError("no alarm is shelved")
        alarm = self._chosen_alarm()
        if alarm is None or alarm.state is not AlarmState.SHELVED:
            alarm = await self._pick_alarm("Take which alarm off the shelf?", shelved)
        return f"{_named(alarm)}: {await self._send(messages.Shelve(alarm.kind, alarm.subject, 0))}"

    async def note(self, view: View) -> str:
        field = Field("Note", some_text(messages.MAX_NOTE_LENGTH))
        words = "It goes into the log, with the time and your user name."
        (text,) = await self._ask(Form("Add a note", words, [field]))
        return await self._send(messages.Note(text))

    async def relearn(self, view: View) -> str:
        beds = view.status.snapshot.pressures
        watched = [
            s for s in view.states if s in beds or (not isinstance(s, SomState) and s.detectors)
        ]
        name = await self._channel(watched, "channel with detectors", "Relearn what?", beds=True)
        words = f"What {name} does now becomes its normal. Meanwhile no change can be seen."
        if any(name in (tap.name, tap.bed) for tap in beds):
            await self._ask(Confirm("Is the bed healthy now?", f"{words} {_REFERENCE_GOES}"))
        else:
            await self._ask(Confirm("Relearn the baseline?", words))
        return await self._send(messages.Relearn(name))

    async def relearn_from_store(self, view: View) -> str:
        name = await self._channel(view.pressures, "pressure channel", "Which bed?", beds=True)
        words = f"What {name} did then becomes its reference, at once."
        start_s, end_s = await self._ask_range(view, "When was the bed healthy?", words)
        times = f"From {local_time(start_s)} to {local_time(end_s)}."
        await self._ask(Confirm("Replace the reference?", f"{times} {_REFERENCE_GOES}"))
        relearn, done = self._session.client.relearn_from_store, []
        for tap in view.status.snapshot.taps(name) or [name]:
            try:
                done.append(await self._call(functools.partial(relearn, tap, start_s, end_s)))
            except RejectedError as error:
                raise RejectedError("; ".join([f"{tap}: {error}", *done])) from error
        return "; ".join(done)

    async def extend_reference(self, view: View) -> str:
        if not (beds := [bed for bed in view.status.snapshot.pressures if bed.can_extend]):
            raise RejectedError("no bed is at a load outside its reference")
        name = await self._channel(beds, "pressure channel", "Extend which reference?", beds=True)
        words = f"What {name} does at this load is added to its reference. Hold the load meanwhile."
        await self._ask(Confirm("Is the bed healthy now?", words))
        return await self._send(messages.Relearn(name, extend=True))

    async def accept(self, view: View) -> str:
        alarms = [
            alarm
            for alarm in view.alarms
            if alarm.kind in messages.ACCEPTABLE_ALARMS and alarm.state is not AlarmState.RETURNED
        ]
        if not alarms:
            raise RejectedError("no rescaled or frozen reading waits to be accepted")
        alarm = await self._pick_alarm("Accept which reading?", alarms) if alarms[1:] else alarms[0]
        warning = "Accept it only if the instrument's own display agrees: the PLC will act on it."
        words = f"{alarm.subject}: {alarm.detail}. {warning}"
        await self._ask(Confirm("Accept the reading?", words))
        return await self._send(messages.Accept(alarm.subject))

    async def capture(self, view: View) -> str:
        name = await self._channel(view.pressures, "pressure channel", "Capture what?", beds=True)
        return await self._send(messages.Capture(name))

    async def reset_total(self, view: View) -> str:
        scales = {scale.name: scale for scale in view.status.snapshot.scales}
        name = await self._channel(list(scales.values()), "scale", "Reset which total?")
        words = f"The total of {name} goes from {figure(scales[name].total_kg)} kg to 0"
        await self._ask(Confirm("Reset the total?", f"{words}, for the PLC too. There is no undo."))
        return await self._send(messages.ResetTotal(name))

    async def loop_check(self, view: View) -> str:
        name = await self._channel(view.status.snapshot.scales, "scale", "Check which line's loop?")
        fields = [
            Field("Flow, kg/h", number_between(0, _MAX_TEST_KG_H)),
            Field("Seconds", number_between(1, messages.MAX_LOOP_CHECK_S), "60"),
        ]
        words = f"The PLC gets a test flow for {name}, with quality 4, in place of the real one."
        flow_kg_h, seconds = await self._ask(Form("Loop check", words, fields))
        words = f"For {duration(seconds)} the PLC reads {flow_kg_h:g} kg/h for {name}."
        warning = "A controller that ignores the quality will act on it."
        await self._ask(Confirm("Send the test flow?", f"{words} {warning}"))
        return await self._send(messages.LoopCheck(name, flow_kg_h, seconds))

    async def end_loop_check(self, view: View) -> str:
        if not view.loop_checks:
            raise RejectedError("no loop check is running")
        done = [await self._send(messages.LoopCheck(s.name, 0, 0)) for s in view.loop_checks]
        return f"loop check of {', '.join(done)}"

    async def inject(self, view: View, key: DemoKey | None = None) -> str:
        if not view.status.actions:
            raise CancelledError
        if key:
            done = [await self._send(messages.Inject(action)) for action in key.actions]
            return "every lasting fault is mended" if done[1:] else done[0]
        meanings = {name: text.partition(" [")[0] for name, text in view.status.actions.items()}
        return await self._send(
            messages.Inject(await self._ask(Picker("Make it happen", meanings)))
        )

    async def _channel(
        self, states: Sequence[State], kind: str, question: str, *, beds: bool = False
    ) -> str:
        """The one on the screen, or the only one, or else the one that the user picks.

        With `beds`, the user may also pick the whole bed that a tap belongs to.
        """
        if not states:
            raise RejectedError(f"this rig has no {kind}")
        shown = (page := self._page()) and page.channel
        choices: dict[str, str] = {}
        for state in [state for state in states if state.name == shown] or states:
            bed = state.bed if beds and isinstance(state, PressureState) else ""
            choices |= (
                {bed: "all its taps", state.name: "this tap alone"} if bed else {state.name: ""}
            )
        return (
            await self._ask(Picker(question, choices)) if len(choices) > 1 else next(iter(choices))
        )

    def _chosen_alarm(self) -> Alarm | None:
        return page.chosen_alarm() if (page := self._page()) else None

    async def _pick_alarm(self, question: str, alarms: list[Alarm]) -> Alarm:
        named = {_named(alarm): alarm for alarm in alarms}
        return named[await self._ask(Picker(question, dict.fromkeys(named, "")))]


def _named(alarm: Alarm) -> str:
    return f"{alarm.message} on {alarm.subject}"
