"""What this package raises and warns with."""

from __future__ import annotations

from typing import NamedTuple

__all__ = ["WardError", "WardWarning"]


class WardError(ValueError):
    """Bad input. The message names the component or file, the cause and the cure."""


class WardWarning(UserWarning):
    """A result that needs a look: a failed check, or input that is not modelled."""


class Option(NamedTuple):
    """A keyword argument that a message names, with the value that it advises, if any."""

    name: str
    value: object = None


class Message(str):
    """Text for a Python caller, with the `parts` from which the command line words the same thing.

    Join messages with ``+``. An f-string, like every other operation on strings, keeps only the text.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, text: str, *parts: str | Option) -> Message:
        message = super().__new__(cls, text)
        message.parts = parts or (text.parts if isinstance(text, Message) else (str(text),))
        return message

    def __add__(self, other: str) -> Message:
        return Message(str.__add__(self, other), *self.parts, *Message(other).parts)

    def __radd__(self, other: str) -> Message:
        return Message(other) + self


def option(name: str, value: object = None, text: str = "") -> Message:
    """Name an option in a message. Python callers read `text`, by default ``name=value`` or the name."""
    text = text or (name if value is None else f"{name}={value!r}")
    return Message(text, Option(name.removesuffix("="), value))


def message_of(error: Exception) -> Message:
    """Return what an error or a warning says, with its parts."""
    return error.args[0] if error.args and isinstance(error.args[0], Message) else Message(str(error))


SOLVE_COMMAND = "`pypsa-ward solve`"
OPTIMIZE = Message("pypsa_ward.optimize", SOLVE_COMMAND)
