"""CURVE key files, and the list that binds each agent's key to one monitor's name."""

import base64
import logging
import os
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, Field, ValidationError, model_validator

from whichlink.model.errors import InputError
from whichlink.model.files import read_text, replace_text
from whichlink.model.schema import Record, check_format, describe, first_problem

log = logging.getLogger(__name__)

KEYS_FORMAT = 1
_KEY_BYTES, _MAX_FILE_BYTES = 32, 16 << 20


def to_text(key: bytes) -> str:
    return base64.b64encode(key).decode()


def to_bytes(key: str) -> bytes:
    return base64.b64decode(key, validate=True)


def _check_key(key: str) -> str:
    if len(to_bytes(key)) != _KEY_BYTES:
        raise ValueError(f"a key has {_KEY_BYTES} bytes")
    return to_text(to_bytes(key))


Key = Annotated[str, AfterValidator(_check_key)]


class _KeysFile(Record):
    format: int = KEYS_FORMAT

    def to_json(self) -> str:
        return self.model_dump_json(indent=1, exclude_none=True) + "\n"

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, KEYS_FORMAT)
        return data


class KeyPair(_KeysFile):
    public: Key
    secret: Key | None = Field(default=None, repr=False)

    @classmethod
    def load(cls, path: Path, *, needs_secret: bool) -> Self:
        pair = _load(cls, path, "a key")
        if needs_secret and not pair.secret:
            raise InputError(f"{path}: this is a public key; give the .key file that goes with it")
        if needs_secret and path.stat().st_mode & 0o007:
            log.warning("%s: anyone on this host can read it; run chmod 600 on it", path)
        return pair

    def save_secret(self, path: Path) -> None:
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(self.to_json())
        except OSError as error:
            raise InputError(f"{path}: cannot create it: {error.strerror}") from None


class AllowList(_KeysFile):
    monitors: dict[Key, str]  # by public key

    @classmethod
    def load(cls, path: Path) -> Self:
        return _load(cls, path, "an allow-list")

    def save(self, path: Path) -> None:
        replace_text(path, self.to_json())


AnyFile = TypeVar("AnyFile", bound=_KeysFile)


def _load(kind: type[AnyFile], path: Path, what: str) -> AnyFile:
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        return kind.model_validate_json(text)
    except ValidationError as error:
        place, problem = first_problem(error)
        problem = problem.partition(", got ")[0]  # which might be the secret
        raise InputError(
            f"{path}: not {what} from 'whichlink keys': {describe(place, problem)}"
        ) from None
