"""CURVE key files, and the list that binds each agent's key to one monitor's name."""

import base64
import fcntl
import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import zmq
from pydantic import AfterValidator, Field, ValidationError, model_validator
from zmq.utils import z85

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
_Hash = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
_UnixTime = Annotated[int, Field(ge=0, le=10**11)]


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
    def create(cls) -> Self:
        public, secret = (to_text(z85.decode(key)) for key in zmq.curve_keypair())
        return cls(public=public, secret=secret)

    @classmethod
    def of_secret(cls, secret: str) -> Self:
        public = zmq.curve_public(z85.encode(to_bytes(secret)))
        return cls(public=to_text(z85.decode(public)), secret=secret)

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
    tokens: dict[_Hash, _UnixTime] | None = None  # when each expires, by its `token_hash`
    # For the tokens that may take a name over: for how many seconds it must have been silent.
    take_overs: dict[_Hash, Annotated[float, Field(gt=0)]] | None = None
    # The keys that have joined with such a token, and about when each was last heard.
    transient: dict[Key, _UnixTime] | None = None

    @classmethod
    def load(cls, path: Path) -> Self:
        return _load(cls, path, "an allow-list")

    def save(self, path: Path) -> None:
        replace_text(path, self.to_json())

    def with_monitors(self, monitors: dict[str, str]) -> Self:
        transient = {key: time for key, time in (self.transient or {}).items() if key in monitors}
        return self.model_copy(update={"monitors": monitors, "transient": transient or None})

    def with_tokens(self, tokens: dict[str, int]) -> Self:
        take_overs = {k: seconds for k, seconds in (self.take_overs or {}).items() if k in tokens}
        return self.model_copy(update={"tokens": tokens or None, "take_overs": take_overs or None})

    def takes_token(self, public_key: str, now: float) -> bool:
        return now < (self.tokens or {}).get(token_hash(public_key), 0)

    @classmethod
    @contextmanager
    def locked(cls, path: Path, may_be_new: bool = False) -> Iterator[Self]:
        """Load the list under a lock, since a running collector changes it too."""
        try:
            folder = os.open(path.resolve().parent, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(f"{path}: cannot open its folder: {error.strerror}") from None
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield cls(monitors={}) if may_be_new and not path.exists() else cls.load(path)
        finally:
            os.close(folder)


def token_hash(public_key: str) -> str:
    """Return the hash by which the allow-list knows a token, whose key it never stores."""
    return hashlib.sha256(to_bytes(public_key)).hexdigest()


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
