"""What this package raises and warns with."""


class WardError(ValueError):
    """Bad input. The message names the component or file, the cause and the cure."""


class WardWarning(UserWarning):
    """A result that needs a look: a failed check, or input that is not modelled."""
