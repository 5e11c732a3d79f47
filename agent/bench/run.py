"""One run of the bench, in real time: the devices, the agent's process, and scripts on them."""

import math
import os
import socket
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import tomli_w

from agent.bench.files import TruthFile, set_aside
from agent.bench.hints import hints
from agent.bench.player import Player
from agent.bench.process import AgentProcess
from agent.bench.quantities import Value
from agent.bench.script import Scenario, acceptance_suite, choose, parse_script
from agent.bench.stand import Stand
from agent.bench.verdict import Verdict
from agent.demo.rig_file import rig_file
from agent.errors import AgentError, InputError
from agent.live.host import lock_folder
from agent.live.timing import Stop
from agent.store.schema import FILE_NAME
from agent.wording import duration, suggestion
from drivers.modbus.tcp_server import TcpServer, lacks_address
from drivers.simulated.bench import DRIVE_UNITS, Bench, BenchSettings
from drivers.simulated.relay import Relay, RemoteUnit
from drivers.simulated.rig import Rig

_TICK_S = 0.1
_AGENT_START_S, _PLC_START_S = 120.0, 600.0


class BenchRun(ExitStack):
    """Entering takes the ports and writes `folder/rig.toml`. Leaving ends all that was started.

    The rig and the agent start with the first script, so a PLC can be connected before. The PLC
    finds the agent at `plc_port`, and the drives at `drive_port`. A port of 0 takes a free one.
    `settings` is TOML that is laid over the agent's configuration, and `devices` are fields of
    `BenchSettings`, such as `host`.
    """

    def __init__(
        self,
        folder: Path | str,
        *,
        loop: bool = False,
        agent: bool = True,
        plc_port: int = 0,
        plc_writes: bool = False,
        settings: str = "",
        truth: Path | None = None,
        rig: Rig | None = None,
        echo: Callable[[str], object] = print,
        **devices: Any,
    ) -> None:
        super().__init__()
        self.folder, self.plc_port = Path(folder), plc_port or _free_port()
        self.config, self.data_dir = self.folder / "rig.toml", self.folder / "data"
        self.store = self.data_dir / FILE_NAME
        self.stop = Stop()  # cuts a script short
        self.on_tick: Callable[[], object] = lambda: None
        self._plc_writes, self._settings, self._truth_path = plc_writes, settings, truth
        self._echo = echo
        folder, agent_port = self.folder.absolute(), self.plc_port if loop else None
        bench = Bench(rig or Rig(), BenchSettings(folder=folder, agent_port=agent_port, **devices))
        if not bench.settings.host:  # which a socket would take for every address
            raise InputError("the host is empty; give an address of this computer")
        if loop and bench.settings.word_order != "ABCD":
            raise InputError("the simulated PLC has the word order ABCD; leave the other out")
        files = folder / self.config.name, folder / self.data_dir.name, folder / "agent.log"
        self._agent = AgentProcess(*files) if agent else None
        self._server = RemoteUnit()
        relay = Relay(self._server, bench.settings.word_order)
        self.stand = Stand(bench, relay, self._agent, tomllib.loads(self._configuration(bench)))
        self._player: Player | None = None
        self._truth: TruthFile | None = None
        self._end_s = math.inf
        self._advised: set[str] = set()

    def __enter__(self) -> Self:
        bench = self.stand.bench
        with ExitStack() as stack:
            stack.enter_context(lock_folder(self.folder, "simulator"))
            port = bench.settings.port
            with _explained(bench.settings.host, f"ports {port} to {port + 2}", "--port"):
                stack.enter_context(bench)
            if self._agent:
                stack.enter_context(self._relaying())
            self._write_configuration()
            if self._truth_path:
                file = stack.enter_context(self._truth_path.open("w", buffering=1, newline=""))
                self._truth = TruthFile(file, self.stand)
            if self._agent:
                stack.callback(self._agent.close)
            self.push(stack.pop_all())
        return self

    @property
    def drive_port(self) -> int:
        return self.stand.bench.instruments.port

    @property
    def addresses(self) -> str:
        host, unit = self.stand.bench.settings.host, DRIVE_UNITS["line1"]
        drive = f"line 1's drive at {host}:{self.drive_port}, unit {unit}"
        return f"A PLC finds the agent at {host}:{self.plc_port}, and {drive}."

    def do(self, action: str) -> None:
        """Such as `line1 unplug`."""
        self._insist(f"0 {action}")

    def expect(self, expectation: str) -> None:
        """Returns once it has held. Raises `AssertionError` with what was seen, if it has not."""
        self._insist(f"0 expect {expectation}")

    def value(self, quantity: str) -> Value | None:
        """None while the agent does not answer."""
        if quantity not in (kinds := self.stand.kinds):
            raise InputError(f"there is no quantity {quantity!r}; {suggestion(quantity, kinds)}")
        self.start()
        return self.stand.look([quantity])[quantity]

    def play(self, script: str | Sequence[Scenario]) -> Verdict:
        """Raises `InputError` for a mistyped script, before any of it is done."""
        scenarios = parse_script(script, self.stand) if isinstance(script, str) else script
        return self.start().play(scenarios)

    def suite(self, only: Sequence[str] = ()) -> Verdict:
        """The acceptance suite, or some of its scenarios. It begins once the PLC is there."""
        scenarios = choose(parse_script(acceptance_suite(), self.stand), only)
        self.wait_for_plc()
        return self.play(scenarios)

    def wait_for_plc(self) -> None:
        """Until a PLC has asked the agent or commanded the drive. The simulated one is there."""
        bench, relay = self.stand.bench, self.stand.relay
        if bench.controller:
            return
        self._echo(f"Waiting for the PLC. {self.addresses}")
        if not self._wait(lambda: bench.drives["line1"].commands or relay.requests, _PLC_START_S):
            remedy = "check its addresses, and give --host if it is on another computer"
            raise AgentError(f"no PLC came in {duration(_PLC_START_S)}; {remedy}")

    def start(self) -> Player:
        """Lets the rig run, and waits for the agent to answer. The scripts' time begins then."""
        if self._player is None:
            self.stand.bench.go()
            if agent := self._agent:
                agent.start()
                if not self._wait(lambda: agent.snapshot() or agent.crash(), _AGENT_START_S):
                    raise AgentError(f"the agent does not answer; look at {agent.log}")
                if crash := agent.crash():
                    raise AgentError(crash)
            self._player = Player(self.stand, self.tick, self._echo)
        return self._player

    def end_after(self, seconds: float) -> None:
        self._end_s = time.monotonic() + seconds

    def tick(self) -> bool:
        """Lets a moment pass. Gives False once the run is to end."""
        if self._truth and self._player:
            self._truth.write(self._player.now_s)
        self.on_tick()
        for seen, remedy in hints(self.stand, self._plc_writes):
            if remedy not in self._advised:
                self._advised.add(remedy)
                self._echo(f"{seen}; {remedy}.")
        tick_s = _TICK_S / max(self.stand.bench.settings.speed, 1)
        return not self.stop.wait(tick_s) and time.monotonic() < self._end_s

    def _insist(self, line: str) -> None:
        __tracebackhide__ = True  # pytest then shows the user's own line
        if not (verdict := self.play(line)).passed:
            outcome = verdict.outcomes[0]
            raise AssertionError(f"{outcome.text}: {outcome.seen}")

    def _wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """False if the time is up. A run that is stopped waits no longer either."""
        end_s = time.monotonic() + seconds
        while not condition() and self.tick():
            if time.monotonic() > end_s:
                return False
        return True

    @contextmanager
    def _relaying(self) -> Iterator[None]:
        """The PLC reaches the agent through the relay. The agent's own port is a private one."""
        host, relay = self.stand.bench.settings.host, self.stand.relay
        with _explained(host, f"port {self.plc_port}", "--plc-port"):
            server = TcpServer((host, self.plc_port), lambda _, ask: relay(ask), time.monotonic)
        # Bound but not listening, so that nobody else is given the port while the agent is down.
        with socket.socket() as reserved:
            try:
                reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                reserved.bind(("127.0.0.1", 0))
                self._server.port = reserved.getsockname()[1]
                server.start()
                yield
            finally:
                server.stop()
                self._server.close()

    def _configuration(self, bench: Bench) -> str:
        own = bench.settings.host, self.plc_port
        host, port = ("127.0.0.1", self._server.port) if self._agent else own
        text = rig_file(bench, port, server_host=host, plc_writes=self._plc_writes)
        if not self._settings:
            return text
        try:
            return tomli_w.dumps(_merged(tomllib.loads(text), tomllib.loads(self._settings)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"the settings are no TOML: {error}") from error

    def _write_configuration(self) -> None:
        """An earlier one may have been edited. An earlier store would sway the verdict."""
        text = self._configuration(self.stand.bench)
        with ExitStack() as stack:
            earlier = []
            if self._agent:
                earlier = [self.config, self.data_dir, self.folder / self._agent.log.name]
                if self.data_dir.exists():
                    stack.enter_context(lock_folder(self.data_dir))
            elif self.config.exists() and self.config.read_bytes() != text.encode():
                earlier = [self.config]
            for sentence in set_aside(*earlier):
                self._echo(sentence)
        self.config.write_text(text, encoding="utf-8")


@contextmanager
def _explained(host: str, ports: str, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if lacks_address(error):
            raise InputError(f"this computer has no address {host}; correct --host") from error
        reason = os.strerror(error.errno or 0)
        raise AgentError(f"cannot serve on {ports}: {reason}; choose again with {flag}") from error


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _merged(table: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    nested = (k for k in over if isinstance(over[k], dict) and isinstance(table.get(k), dict))
    return table | over | {key: _merged(table[key], over[key]) for key in nested}
