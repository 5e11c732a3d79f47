"""The `cfbmon` command. Each subcommand is a module, imported only when asked for."""

import difflib
import importlib
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import ModuleType

from agent.errors import AgentError, InputError

_PACKAGES = "agent", "detectors", "drivers"

COMMANDS = {
    "demo": "A simulated rig, the agent and the terminal UI in one",
    "probe": "Find out how an unknown scale or DAQ talks",
    "init": "Write a commented configuration",
    "check": "Validate a configuration and try each device",
    "run": "Run the agent",
    "tui": "Watch a running agent in the terminal",
    "status": "Print the state of a running agent",
    "reload": "Make the running agent take the changed configuration",
    "calibrate": "Check a scale against a known weight, or the total against a catch test",
    "period": "Start, stop, mark and list test periods",
    "note": "Add a note to the journal",
    "ack": "Acknowledge alarms",
    "accept": "Accept a reading that seems frozen or rescaled",
    "relearn": "Learn what is normal: the healthy bed, or a signal's baseline",
    "backup": "Copy the store to one checked file",
    "registers": "Print the register map for the PLC",
    "simulate": "Run the simulated devices, or test a PLC program against them",
    "replay": "Run the loop over a recording",
    "compare": "Run all methods side by side on a recording",
    "som": "Train, score and report on a self-organizing map",
    "export": "Write stored data as CSV or an Excel workbook",
    "report": "Write a stored run as one HTML page",
    "forward": "Send data and alarms to MQTT, Prometheus and people",
    "web": "Serve the UI to a browser, read-only",
    "completion": "Print a script that makes Tab complete commands and flags",
}


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return the exit status. CFBMON_DEBUG=1 shows tracebacks."""
    # Before numpy loads: our matrices are small, and spinning threads would starve the loop.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a unit such as °C, on an ASCII terminal
        sys.stdout.reconfigure(errors="replace")
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # piped into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("CFBMON_DEBUG"):
            raise
        status, message = _explain(error)
        print(f"cfbmon: {message}", file=sys.stderr)
        return status


def _dispatch(arguments: list[str]) -> int:
    name, *rest = arguments or ["--help"]
    if name in ("-h", "--help"):
        print("Usage: cfbmon COMMAND [OPTIONS]\n\nCommands:")
        print(*(f"  {command:<10} {summary}" for command, summary in COMMANDS.items()), sep="\n")
        print("\n`cfbmon COMMAND --help` lists a command's options; `--version` gives the version.")
        return 0 if arguments else 2
    if name == "--version":
        print("cfbmon", importlib.import_module("importlib.metadata").version("cfbmon"))
        return 0
    if name not in COMMANDS:
        near = difflib.get_close_matches(name, COMMANDS, 1)
        remedy = f"did you mean {near[0]!r}?" if near else "`cfbmon --help` lists them"
        raise InputError(f"there is no command {name!r}; {remedy}")

    with _lazy_imports() if name == "replay" else nullcontext():
        return _run(name, rest)


def _run(name: str, rest: list[str]) -> int:
    module = _import_without_pandas(f"agent.cli.{name}")
    if hasattr(module, "main"):
        return int(module.main(rest))

    import typer

    try:
        return int(module.app(rest, prog_name=f"cfbmon {name}", standalone_mode=False) or 0)
    except typer.TyperException as error:
        raise InputError(f"{error.format_message()}\nSee `cfbmon {name} --help`.") from error


@contextmanager
def _lazy_imports() -> Iterator[None]:
    """Our own modules import only what they come to use, so a replay loads no Modbus stack.

    This is not for the running agent, whose loop must never wait for the disk.
    """
    sys.set_lazy_imports_filter(lambda importer, *_: importer.partition(".")[0] in _PACKAGES)
    sys.set_lazy_imports("all")
    try:
        yield
    finally:
        sys.set_lazy_imports("normal")
        sys.set_lazy_imports_filter(None)


def _import_without_pandas(name: str) -> ModuleType:
    """sqlite-utils loads pandas wherever that is installed, which costs 30 MiB and a second."""
    if "pandas" in sys.modules:
        return importlib.import_module(name)
    sys.modules["pandas"] = None  # type: ignore[assignment]  # importing it now fails
    try:
        return importlib.import_module(name)
    finally:
        del sys.modules["pandas"]


def _explain(error: Exception) -> tuple[int, str]:
    from drivers.recording import RecordingError

    if isinstance(error, InputError | RecordingError):
        return 2, str(error)
    if isinstance(error, AgentError):
        return 1, str(error)
    if isinstance(error, OSError) and error.strerror:
        mistyped = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
        place = f"{error.filename}: " if error.filename else ""
        return (2 if isinstance(error, mistyped) else 1), f"{place}{error.strerror}"
    return 1, f"internal error: {error!r}\nRun again with CFBMON_DEBUG=1 and report what it prints."
