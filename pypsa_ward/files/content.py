"""From a file to its bytes and its text: the one place that unpacks and decodes."""

import codecs
import gzip
import warnings
import zlib
from pathlib import Path

from pypsa_ward.errors import WardError, WardWarning
from pypsa_ward.files.limits import COPIES, claim

_CHUNK_BYTES = 2**24
_GZIP = b"\x1f\x8b"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# For each byte that is not UTF-8. Latin-1 fills the code page's five gaps, so names stay distinct.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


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
            raise WardError(
                f"the gzip data is cut short or damaged near byte {file.tell()} ({error})"
            ) from error
    return b"".join(chunks)


def decode(data: bytes, *, names_matter: bool = True, keep_line_ends: bool = False) -> str:
    """Return the text in `data`, with Unix line ends and without a byte-order mark.

    Parameters
    ----------
    data : bytes
        UTF-8, UTF-16, UTF-32 or Windows-1252.
    names_matter : bool
        Whether to warn when the code page is a guess. Only letters outside ASCII depend on it.
    keep_line_ends : bool
        Whether to leave carriage returns in place.
    """
    marked = _marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise WardError(f"byte {error.start}: the text is cut short or is not {marked}") from error
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        if names_matter:
            line = data.count(b"\n", 0, error.start) + 1
            warnings.warn(
                f"line {line} is not UTF-8, so such bytes were read as Windows-1252; "
                "if names look wrong, save it as UTF-8",
                WardWarning,
                stacklevel=2,
            )
    return text if keep_line_ends else text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Every format starts in ASCII, so without a mark UTF-16 still shows by its zero bytes.
    if data[1:4:2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:4:2] == b"\0\0" else None
