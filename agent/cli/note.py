"""`cfbmon note`."""

from typing import Annotated

from typer import Argument, Option

from agent.cli.common import ConfigPath, agent_client, checked_text, new_app, send
from agent.control.messages import MAX_NOTE_LENGTH, Note
from agent.errors import InputError
from agent.moments import EXAMPLES, local_time
from agent.wording import printable

app = new_app()


@app.command()
def note(
    words: Annotated[list[str], Argument(metavar="TEXT", help="Quotes are not needed.")],
    config: ConfigPath = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help=f"When it happened, if not now: {EXAMPLES}.")
    ] = None,
) -> None:
    """Add a note to the journal, with the time and your user name. Reports show it on the plots."""
    text = checked_text("a note", " ".join(words), MAX_NOTE_LENGTH)
    if at is None:
        send(agent_client(config), Note(text))
        return
    from agent.cli.stored import open_store, stored_moment  # slow to import

    with open_store(config) as reader:
        unix_s, first_unix_s = stored_moment(reader, "--at", at), reader.span.start_unix_s
        time_s = unix_s - reader.runs[-1].start_unix_s  # on the loop's clock
    if unix_s < first_unix_s:
        raise InputError(f"--at {at} is before the store begins, at {local_time(first_unix_s)}")
    done = agent_client(config).command(Note(text, time_s))
    print(printable(f"{done}, at {local_time(unix_s)}"))
