"""`cfbmon completion`. The script holds all the words, so that Tab starts no Python on a Pi."""

import contextlib
import io
import re
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated

from typer import Argument

from agent import cli
from agent.cli.common import new_app

app = new_app()

_BASH = """\
_cfbmon() {{
    local word=${{COMP_WORDS[COMP_CWORD]}} choices=
    case "${{COMP_WORDS[*]:1:$((COMP_CWORD - 1))}} " in
{cases}
    esac
    COMPREPLY=($(compgen -W "$choices" -- "$word"))
}}
complete -o default -F _cfbmon cfbmon"""


class Shell(StrEnum):
    BASH = "bash"
    ZSH = "zsh"


@app.command()
def completion(shell: Annotated[Shell, Argument(metavar="[bash|zsh]")] = Shell.BASH) -> None:
    """Print a script that makes Tab complete commands and flags. Write it again after an upgrade.

    \b
    cfbmon completion > ~/.cfbmon-completion
    echo '. ~/.cfbmon-completion' >> ~/.bashrc
    """
    cases = [case for command in cli.COMMANDS for case in _cases([command])]
    cases.append(f'" ") choices="{" ".join(cli.COMMANDS)} --help --version" ;;')
    if shell is Shell.ZSH:
        print("autoload -Uz compinit bashcompinit && compinit && bashcompinit")
    print(_BASH.format(cases="\n".join(f"        {case}" for case in cases)))


def _cases(words: list[str]) -> Iterator[str]:
    """From a command's own help, so that nothing is listed twice in the code."""
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        cli.main([*words, "--help"])
    options, _, commands = text.getvalue().partition("\nCommands:\n")
    subcommands = re.findall(r"(?m)^  ([a-z][\w-]*)", commands)
    for subcommand in subcommands:
        yield from _cases([*words, subcommand])
    if subcommands:
        yield f'"{" ".join(words)} ") choices="{" ".join(subcommands)}" ;;'
    else:
        flags = re.findall(r"(?m)^  (?:-\w(?: [A-Z]+)?, )?(--[a-z][\w-]*)", options)
        yield f'"{" ".join(words)} "*) [[ $word == -* ]] && choices="{" ".join(flags)}" ;;'
