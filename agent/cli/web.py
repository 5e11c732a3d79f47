"""`cfbmon web`."""

import asyncio
from typing import Annotated

from typer import Option

from agent.cli.common import ConfigPath, new_app
from agent.cli.forward import stop_on_signals
from agent.config.load import load_config
from agent.errors import AgentError, InputError
from agent.forward.output import Rig
from agent.forward.service import needing_extra
from agent.forward.settings import WebSettings

app = new_app()


@app.command()
def web(
    config: ConfigPath = None,
    host: Annotated[
        str, Option(help="0.0.0.0 shows it to the whole network, with no login.")
    ] = WebSettings.host,
    port: int = WebSettings.port,
) -> None:
    """Serve the UI to a browser, read-only. With [web], `cfbmon forward` does this too."""
    with needing_extra():
        from agent.forward.web import Web

    loaded = load_config(config)
    try:
        settings = WebSettings(host=host, port=port)
    except ValueError as error:
        raise InputError(f"--{error}") from None
    rig = Rig(loaded.name, loaded.data_dir, loaded.alarm_kinds)
    server = Web(rig, settings)
    stop_on_signals(rig.stopping)
    print(f"Open {server.states()[0].address} in a browser. Ctrl+C ends this.", flush=True)
    if problem := asyncio.run(server.serve()):
        raise AgentError(problem)
