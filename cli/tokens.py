from pathlib import Path

from whichlink.model.errors import InputError
from whichlink.model.files import read_text

_LEAST_LENGTH = 12


def read_token(path: Path | None) -> str | None:
    if path is None:
        return None
    token = read_text(path, 1 << 20).strip()
    if len(token) < _LEAST_LENGTH or not (token.isascii() and token.isprintable()):
        raise InputError(f"{path}: a token is one line of {_LEAST_LENGTH} or more ASCII characters")
    return token
