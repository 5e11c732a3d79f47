"""The agent's status, with how far it can be believed."""

import time
from dataclasses import dataclass, replace

from msgspec import structs

from agent.fields import GROUPS, USABLE, channel_states
from agent.forward.state import ForwardState
from agent.values import Alarm, PressureState, Quality, ScaleState, SignalState, SomState, Status

Watched = ScaleState | PressureState | SignalState
State = Watched | SomState


def usable(state: State) -> bool:
    return state.quality in USABLE


@dataclass(frozen=True)
class View:
    status: Status
    problem: str = ""  # why the agent is out of reach
    silent_s: float = 0.0
    recording: str = ""  # the name of the copied database, if that is what is shown
    read_only: bool = False
    forwarder: ForwardState | None = None

    @property
    def stale(self) -> bool:
        return bool(self.problem) or self.status.stalled

    @property
    def now_s(self) -> float:
        return self.status.now_s + self.silent_s

    @property
    def alarms(self) -> list[Alarm]:
        return self.status.snapshot.alarms

    @property
    def states(self) -> list[State]:
        return [state for _, state in channel_states(self.status.snapshot)]

    @property
    def pressures(self) -> list[PressureState]:
        """With the taps of each bed next to each other."""
        taps = self.status.snapshot.pressures
        beds = [tap.bed or tap.name for tap in taps]
        return sorted(taps, key=lambda tap: beds.index(tap.bed or tap.name))

    @property
    def loop_checks(self) -> list[ScaleState]:
        return [scale for scale in self.status.snapshot.scales if scale.quality is Quality.TEST]

    def alarm_on(self, *subjects: str) -> Alarm | None:
        """The most urgent one that is active. That of a bed is on the taps that it names."""
        active = (alarm for alarm in self.alarms if alarm.active)
        return next((a for a in active if set(a.taps or [a.subject]) & set(subjects)), None)

    def unix_s(self, time_s: float) -> float:
        return self.status.now_unix_s - self.status.now_s + time_s

    def clock(self, time_s: float) -> str:
        """The local time, with the date unless it is today's."""
        then, now = (time.localtime(self.unix_s(t)) for t in (time_s, self.now_s))
        return time.strftime("%H:%M:%S" if then[:3] == now[:3] else "%b %d %H:%M:%S", then)

    def lost(self, problem: str, silent_s: float) -> View:
        """This view once the agent has been silent for a time: nothing in it is valid."""

        def aged[S: (ScaleState, PressureState, SignalState, SomState)](states: list[S]) -> list[S]:
            ages_s = (None if state.age_s is None else state.age_s + silent_s for state in states)
            return [
                structs.replace(state, quality=Quality.INVALID, age_s=age_s)
                for state, age_s in zip(states, ages_s, strict=True)
            ]

        last, groups = self.status.snapshot, GROUPS.values()
        snapshot = structs.replace(last, **{group: aged(getattr(last, group)) for group in groups})
        status = structs.replace(self.status, snapshot=snapshot)
        return replace(self, status=status, problem=problem, silent_s=silent_s)
