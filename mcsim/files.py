"""Text files: read in whatever encoding an editor chose, and written whole or not at all."""

import codecs
import os
import secrets
from pathlib import Path

from mcsim.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(str(path), f"cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(str(path), f"this is over the limit of {limit >> 20} MB for such a file.")
    return data


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        import charset_normalizer

        match = charset_normalizer.from_bytes(data).best()
        text = None if match is None else str(match)
    if text is None or "\0" in text:
        raise InputError(str(path), "this is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def check_writable(path: Path) -> None:
    """Refuse a destination before any work is spent on what would go there."""
    if path.is_dir():
        raise InputError(str(path), "this is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(str(path), f"the folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(str(path), f"the folder {path.parent} is read-only. Choose another.")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves the old file as it was."""
    target = path.resolve()
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(str(path), f"cannot be written: {error.strerror}.") from None
    finally:
        temporary.unlink(missing_ok=True)
