"""Reading and replacing users' files."""

import codecs
import os
import secrets
import shutil
from pathlib import Path

from whichlink.model.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text: UTF-8, or what its byte-order mark says."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    encoding = next((name for marks, name in _BYTE_ORDER_MARKS if data.startswith(marks)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: byte {data[error.start]:#04x} is not {encoding.upper()}; "
            "save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(
            f"{path}: binary data, or UTF-16 with no byte-order mark; save it as UTF-8"
        )
    return text.removeprefix("\ufeff")


def replace_text(path: Path, text: str) -> None:
    """Write the file so that a reader, or a crash, sees all of the old text or all of the new."""
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")  # a pipe or a device must not be renamed over
        else:
            _write_and_rename(path.resolve(), text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _write_and_rename(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
