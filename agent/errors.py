"""Errors that a user can mend. Each message gives the cause and the remedy in a line or two."""


class InputError(Exception):
    """Bad usage or bad input: exit status 2."""


class AgentError(Exception):
    """The work could not be done, though the input was sound: exit status 1."""
