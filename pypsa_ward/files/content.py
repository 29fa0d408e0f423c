"""From a file to its bytes and its text: the one place that unpacks and decodes."""

import gzip
import zlib
from pathlib import Path

import chardet

from pypsa_ward.errors import WardError
from pypsa_ward.files.limits import COPIES, claim
from pypsa_ward.files.omissions import warn

_CHUNK_BYTES = 2**24
_GZIP = b"\x1f\x8b"
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    claim(COPIES * path.stat().st_size, "its content")
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP):
            return file.read()
        chunks = []
        try:
            with gzip.open(file) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    claim(COPIES * len(chunk), "the unpacked content")
                    chunks.append(chunk)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise WardError(f"byte {file.tell()}: the gzip data is cut short or damaged") from error
    return b"".join(chunks)


def decode(data: bytes, *, names_matter: bool = True) -> str:
    """Return the text in `data`. If `names_matter`, warn where its letters depend on a guessed code page."""
    data = data.rstrip(b"\x1a")  # with which DOS ends a file
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, prefer_superset=True)
    if (encoding := found["encoding"]) is None:
        raise WardError("it holds bytes that are no text; if it is text, save it as UTF-8")
    if names_matter and not data.isascii() and not encoding.lower().startswith("utf"):
        warn(f"it is not UTF-8, and was read as {encoding}; if names look wrong, save it as UTF-8")
    return data.decode(encoding)
