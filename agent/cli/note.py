"""`cfbmon note`."""

from typing import Annotated

from typer import Argument

from agent.cli.common import ConfigPath, agent_client, checked_text, new_app, send
from agent.control.messages import MAX_NOTE_LENGTH, Note

app = new_app()


@app.command()
def note(
    words: Annotated[list[str], Argument(metavar="TEXT", help="Quotes are not needed.")],
    config: ConfigPath = None,
) -> None:
    """Add a note to the journal, with the time and your user name. Reports show it on the plots."""
    text = checked_text("a note", " ".join(words), MAX_NOTE_LENGTH)
    send(agent_client(config), Note(text))
