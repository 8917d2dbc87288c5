"""Read a text file as people save it: any usual encoding, any line ends."""

import codecs
from pathlib import Path

from ecology.basics import limits
from ecology.basics.errors import ModelError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def table_path(folder: Path, name: str) -> Path:
    return folder / name.replace("\\", "/")


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The file's text, with plain newlines."""
    try:
        if path.exists() and not path.is_file() and not path.is_fifo():
            raise ModelError(f"{path}: this is not a file")
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        raise ModelError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > most_bytes:
        raise ModelError(f"{path}: the file is over the limit of {most_bytes // 10**6} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"{path}: this is a workbook or an archive. Save it as plain text (CSV or TOML)")
    try:
        text = _decode(data, path)
    except UnicodeError:
        raise ModelError(f"{path}: this is not text in a known encoding. Save it as UTF-8") from None
    return (
        text.replace("\ufeff", "")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .rstrip("\x1a")
    )


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:  # UTF-16 without its mark: every other byte of Latin text is 0
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    # A code page cannot be told from its bytes. Only names can suffer, so go on, but say so.
    warn(f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8")
    return text
