"""Keeps the allow-list up to date with its file, and enrols the agents that join with a token."""

import logging
from collections.abc import Callable
from pathlib import Path

from whichlink.model import wire
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import AllowList
from whichlink.model.token_bucket import TokenBucket

log = logging.getLogger(__name__)

_CHECK_LIST_EVERY_S = 0.5
_JOINS_PER_S, _MOST_KEYS = 20, 50_000
_MOST_JOIN_BYTES = 4096


class Enrolment:
    def __init__(self, path: Path) -> None:
        self._path, self.list = path, AllowList.load(path)
        self._state: object = None
        self._checked_at = 0.0
        self._joins = TokenBucket(_JOINS_PER_S, _JOINS_PER_S)

    def reload(self, now: float) -> None:
        if abs(now - self._checked_at) >= _CHECK_LIST_EVERY_S:
            self._checked_at = now
            self.look()

    def look(self) -> None:
        """Read the file, if it has changed."""
        try:
            status = self._path.stat()
            state: object = status.st_ino, status.st_ctime_ns, status.st_size
        except OSError as error:
            state = error.errno
        if state != self._state:
            self._state = state
            try:
                self.list = AllowList.load(self._path)
                log.info("keys enrolled: %d", len(self.list.monitors))
            except InputError as error:
                log.error("keeping the old allow-list: %s", error)

    def join(
        self, token: str, data: bytes, is_wanted: Callable[[str], bool], now: float
    ) -> wire.Welcome | wire.Refusal | None:
        """Answer what was sent with a token's key. Without an answer, the agent asks again."""
        if not self._joins.take(1, now):
            return None
        try:
            message = wire.decode(data) if len(data) <= _MOST_JOIN_BYTES else None
        except wire.WireError:
            message = None
        if not isinstance(message, wire.Join):
            return wire.Refusal(reason="a token allows nothing but joining")
        if not is_wanted(message.agent):
            return wire.Refusal(reason=f"no plan here has a monitor named {message.agent!r}")
        try:
            with AllowList.locked(self._path) as current:
                if reason := _why_not(current, token, message, now):
                    return wire.Refusal(reason=reason)
                if message.key not in current.monitors:
                    monitors = current.monitors | {message.key: message.agent}
                    (current := current.model_copy(update={"monitors": monitors})).save(self._path)
                    log.info("agent %s has joined", message.agent)
                self.list = current
        except (WhichlinkError, OSError) as error:
            log.error("cannot enrol %s: %s", message.agent, error)
            return wire.Refusal(reason="the collector cannot write its allow-list; see its log")
        return wire.Welcome()


def _why_not(current: AllowList, token: str, join: wire.Join, now: float) -> str | None:
    if not current.takes_token(token, now):
        return "the token has expired or was revoked"
    if (owner := current.monitors.get(join.key)) is not None:
        return None if owner == join.agent else "this key is enrolled under another name"
    if join.key == token or current.takes_token(join.key, now):
        return "a token's own key cannot be enrolled"
    if join.agent in current.monitors.values():
        return (
            f"the name {join.agent!r} is enrolled with another key; choose another --name, or "
            "free it with 'whichlink keys revoke'"
        )
    return "the allow-list is full" if len(current.monitors) >= _MOST_KEYS else None
