"""All that a script can act on and look at: the rig, the PLC's link and the agent."""

import typing
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

from agent.alarms.table import ALARMS
from agent.bench.quantities import Kind, Value, kinds_of, plain
from agent.control.messages import MAX_LOOP_CHECK_S, Command, LoopCheck
from agent.values import PressureState, ScaleState, SignalState, Snapshot, SomState
from drivers.simulated.bench import Bench
from drivers.simulated.feed_control import Mode
from drivers.simulated.hopper import Truth
from drivers.simulated.relay import Relay
from drivers.simulated.rig import Action

_ALARMS = Kind("list", tuple(ALARMS))
_OF_DRIVE = {"setpoint_kg_h": float, "commands": int, "refused_commands": int}
_OF_RELAY = {"reads": int, "split_reads": int}
_OF_AGENT = {"heartbeat": int, "missed_steps": int, "period": str}
_PER_HOUR = ("flow_kg_h", "feed_factor")  # a rig that is sped up has more of these in an hour


class Agent(Protocol):
    """The real process, or in our own tests the loop on an injected clock."""

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def kill(self) -> None: ...

    def command(self, command: Command) -> None: ...

    def note(self, text: str) -> None: ...

    def snapshot(self) -> Snapshot | None:
        """None if it does not answer."""

    def crash(self) -> str:
        """In words, if it has ended without being told to."""


class Stand:
    """`configuration` is the agent's TOML as a table. Without an agent, only the truth is known."""

    def __init__(
        self, bench: Bench, relay: Relay, agent: Agent | None, configuration: Mapping[str, Any]
    ) -> None:
        self.bench, self.relay, self.agent = bench, relay, agent
        self.kinds: dict[str, Kind] = {}
        for line in bench.drives:
            self.kinds |= kinds_of(f"true.{line}", typing.get_type_hints(Truth) | _OF_DRIVE)
            del self.kinds[f"true.{line}.time_s"]
        if bench.controller:
            self.kinds["true.plc.mode"] = Kind("word", tuple(mode.name.lower() for mode in Mode))
        if agent:
            self.kinds |= kinds_of("true.plc", _OF_RELAY)
            self.kinds |= kinds_of("agent", _OF_AGENT | {"running": bool})
            self.kinds["agent.alarms"] = _ALARMS
            for name, state in _channels(configuration).items():
                self.kinds |= kinds_of(name, typing.get_type_hints(state))
                self.kinds[f"{name}.alarms"] = _ALARMS
            bench.actions |= relay.actions() | self._on_agent(agent)

    def check_action(self, text: str) -> None:
        """Raises `ValueError`."""
        if not self.agent and text.lower().startswith(("agent ", "link ")):
            raise ValueError(f"`{text}` needs --agent")
        self.bench.parse(text)

    def look(self, names: list[str]) -> dict[str, Value | None]:
        """All at one moment. What the agent would say is None while it does not answer."""
        asks_agent = self.agent and any(not name.startswith("true.") for name in names)
        snapshot = self.agent.snapshot() if self.agent and asks_agent else None
        self.bench.catch_up()
        return {
            name: self._true(name) if name.startswith("true.") else _said(name, snapshot)
            for name in names
        }

    def _true(self, name: str) -> Value:
        bench, (_, owner, field) = self.bench, name.split(".")
        if bench.controller and field == "mode":
            return bench.controller.control.mode.name.lower()
        if owner == "plc":
            return plain(getattr(self.relay, field))
        value = getattr(
            bench.drives[owner] if field in _OF_DRIVE else bench.rig.truth[owner], field
        )
        return plain(value * bench.settings.speed if field in _PER_HOUR else value)

    def _on_agent(self, agent: Agent) -> dict[str, Action]:
        def loop_check(line: str, kg_h: float = 3.0, seconds: float = 30.0) -> None:
            agent.command(LoopCheck(line, kg_h, min(seconds, MAX_LOOP_CHECK_S)))

        actions = {
            "agent stop": Action("it is told to stop", agent.stop),
            "agent kill": Action("it dies, as in a crash", agent.kill),
            "agent start": Action("it starts again", agent.start),
        }
        for line in self.bench.drives:
            meaning, do = "the agent sends a test flow [kg/h seconds]", partial(loop_check, line)
            actions[f"{line} loop-check"] = Action(meaning, do, takes_zero=True)
        return actions


def _channels(configuration: Mapping[str, Any]) -> dict[str, type]:
    sections = {"scales": ScaleState, "signals": SignalState, "soms": SomState}
    states: dict[str, type] = {
        name: state for key, state in sections.items() for name in configuration.get(key, ())
    }
    daqs = configuration.get("daqs", {}).values()
    return states | {c["name"]: PressureState for daq in daqs for c in daq["channels"]}


def _said(name: str, snapshot: Snapshot | None) -> Value | None:
    if name == "agent.running":
        return plain(snapshot is not None)
    if snapshot is None:
        return None
    owner, _, field = name.rpartition(".")
    active = [alarm for alarm in snapshot.alarms if alarm.active]
    if owner == "agent":
        return plain([a.kind for a in active] if field == "alarms" else getattr(snapshot, field))
    states = (*snapshot.scales, *snapshot.pressures, *snapshot.signals, *snapshot.soms)
    if not (state := next((state for state in states if state.name == owner), None)):
        return None  # a reload has taken it away
    if field == "alarms":
        return plain([a.kind for a in active if a.subject in (state.name, state.device)])
    return plain(getattr(state, field))
