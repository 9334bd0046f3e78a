"""Reading a user's file as text, whichever system saved it."""

import codecs
import re
from pathlib import Path

from controller_app.errors import InputError
from controller_app.formats.notes import warn

MEGABYTE = 1_000_000

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LOST_BLOCK = re.compile("\0{16,}")

#: What files that are no text begin with, and what to do about each kind.
_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel or other Office file. Save it as .xlsx or CSV",
    b"PK\3\4": "a zip file, such as .ods or .vsdx. Unpack it, or save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"%PDF-": "a PDF. Export its table as CSV",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"SQLite format": "an SQLite database. For a controller's, use `fatewise history --export`",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"LPKSHHRH": "systemd's journal. Export it with `journalctl -o short-iso`",
}


def read_text(path: Path, limit_mb: int) -> str:
    return decode(read_bytes(path, limit_mb), path)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit_mb * MEGABYTE
            data = b"" if too_large else file.read(limit_mb * MEGABYTE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    if too_large or len(data) > limit_mb * MEGABYTE:
        raise InputError(f"{path}: larger than the limit of {limit_mb} MB.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, advice: str = "") -> str:
    """With Unix line ends. `advice` is added to an error about the encoding."""
    for start, kind in _KINDS.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {kind}.")
    encoding = _marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'there is no text encoding "{encoding}".') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {encoding.upper()} text. "
            f"Save the file as UTF-8{advice}."
        ) from None
    if "\0" in text and "\0" not in (rest := _LOST_BLOCK.sub("\n", text)) and rest.strip():
        warn(str(path), "it has a run of zero bytes, as a crash leaves. Lines may be lost there")
        text = rest
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and data[1] == data[3] == 0 and data[0]:
        return "utf-16-le"
    if len(data) >= 4 and data[0] == data[2] == 0 and data[1]:
        return "utf-16-be"
    return None
