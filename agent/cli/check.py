"""`cfbmon check`."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.config.assemble import assemble
from agent.config.load import find_config, naming_file, read_config
from agent.control.client import Client, UnreachableError
from agent.control.status_text import status_lines
from agent.errors import AgentError
from agent.live.capacity import capacity_words
from agent.live.sandbox import sandbox_problems
from agent.live.trial import Verdict, try_devices
from agent.wording import printable

app = new_app()


@app.command()
def check(
    config: ConfigPath = None,
    offline: Annotated[bool, Option("--offline", help="Only validate the file.")] = False,
) -> None:
    """Validate a configuration and try each device. Exit status 1 if one fails."""
    file = read_config(config)
    rig = file.config
    with naming_file(config):
        assemble(rig)
    counts = (f"{group}: {', '.join(names)}" for group, names in rig.channel_names.items() if names)
    print(f"{find_config(config)} is valid; {'; '.join(counts)}")
    print(f"store: {capacity_words(rig)}")
    kept_out = sandbox_problems(file)
    if offline and kept_out:  # the installer shows only errors
        raise AgentError("; ".join(f"{key}: {problem}" for key, problem in kept_out.items()))
    failed = _report(Verdict(key, False, problem) for key, problem in kept_out.items())
    if not offline:
        try:
            status = Client(rig.data_dir).status()
        except UnreachableError:
            verdicts = (each for each in try_devices(rig) if each.name not in kept_out)
            failed += _report(verdicts, {name: each.tag for name, each in rig.signals.items()})
        else:
            print("The agent runs and holds the devices. With the file as it last took it:")
            print(*status_lines(status), sep="\n")
            failed += [name for name, link in status.links.items() if not link.up]
    if failed:
        devices = any(name in failed for name in rig.sections)
        remedy = "`cfbmon probe` helps with a device" if devices else "see above"
        raise AgentError(f"not working: {', '.join(failed)}; {remedy}")


def _report(verdicts: Iterable[Verdict], labels: Mapping[str, str] = {}) -> list[str]:
    """Print each as it comes, and give the names of those that failed."""
    failed = []
    for name, ok, words in verdicts:
        label = f" ({labels[name]})" if labels.get(name) else ""
        print(printable(f"{'ok  ' if ok else 'FAIL'} {name}{label}: {words}"), flush=True)
        failed += [] if ok else [name]
    return failed
