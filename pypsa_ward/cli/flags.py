"""Word a message for the command line, where options are flags."""

import shlex

from pypsa_ward.errors import Message, Option

# Every other flag is spelt like its option.
_FLAGS = {"branch_outages": "--outages", "linearized_unit_commitment": "--relax", "solver_name": "--solver"}


def with_flags(message: str) -> str:
    """Return the message with each of its options as a flag. Plain text stays as it is."""
    return "".join(_flag(part) if isinstance(part, Option) else part for part in Message(message).parts)


def _flag(option: Option) -> str:
    flag = _FLAGS.get(option.name, f"--{option.name.replace('_', '-')}")
    if option.value in (None, True, []):
        return "--outages or --outage" if flag == "--outages" else flag
    entries = option.value if isinstance(option.value, list) else [option.value]
    words = [str(e[-1] if isinstance(e, list | tuple) else e) for e in entries]  # a pair ends in the name
    # After a space, a name that starts with a dash would be read as a flag.
    return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}" for word in words)
