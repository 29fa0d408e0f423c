"""Whatever goes wrong with a file, as one line."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pypsa_ward.errors import Message, WardError, message_of


@contextmanager
def blamed_on(place: object) -> Iterator[None]:
    """Turn any error into a `WardError` of one line that starts with `place`."""
    try:
        yield
    except Exception as error:  # the parsers underneath raise every kind for a damaged file
        cause = _cause(error)
        raise WardError(f"{place}: " + Message(" ".join(cause.split()), *Message(cause).parts)) from error


def require_package(name: str, extra: str) -> Any:
    """Import a package that one of our extras installs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise WardError(f"this format needs the extra {extra}: pip install {name}") from error


def _cause(error: Exception) -> str:
    if isinstance(error, WardError):
        return message_of(error)
    if isinstance(error, MemoryError):
        return "it needs more memory than this process may take"
    if isinstance(error, RecursionError):
        return "its brackets nest too deeply"
    if isinstance(error, UnicodeDecodeError):
        return f"byte {error.start}: the text is cut short or is not {error.encoding}; save it as UTF-8"
    if isinstance(error, OSError) and error.strerror:
        return f"cannot be read: {error.strerror}"
    return f"cannot be read; it may be damaged ({type(error).__name__}: {str(error).strip()[-200:]})"
