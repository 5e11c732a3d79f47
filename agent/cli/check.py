"""`cfbmon check`."""

from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.config.assemble import assemble
from agent.config.load import find_config, load_config, naming_file
from agent.control.client import Client, UnreachableError
from agent.control.status_text import status_lines
from agent.errors import AgentError
from agent.live.trial import try_devices
from agent.wording import printable

app = new_app()


@app.command()
def check(
    config: ConfigPath = None,
    offline: Annotated[bool, Option("--offline", help="Only validate the file.")] = False,
) -> None:
    """Validate a configuration and try each device. Exit status 1 if one fails."""
    rig = load_config(config)
    with naming_file(config):
        assemble(rig)
    counts = (f"{group}: {', '.join(names)}" for group, names in rig.channel_names.items() if names)
    print(f"{find_config(config)} is valid; {'; '.join(counts)}")
    if offline:
        return
    try:
        status = Client(rig.data_dir).status()
    except UnreachableError:
        failed = []
        for name, ok, words in try_devices(rig):
            print(printable(f"{'ok  ' if ok else 'FAIL'} {name}: {words}"), flush=True)
            failed += [] if ok else [name]
    else:
        print("The agent runs and holds the devices. With the file as it was at its start:")
        print(*status_lines(status), sep="\n")
        failed = [name for name, link in status.links.items() if not link.up]
    if failed:
        devices = any(name in rig.polled or name in rig.daqs for name in failed)
        remedy = "`cfbmon probe` helps with a device" if devices else "see above"
        raise AgentError(f"not working: {', '.join(failed)}; {remedy}")
