"""Keeps the allow-list up to date with its file, and enrols the agents that join with a token.

The file is read and written on a thread of its own, so that no report waits for it.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from whichlink.model import wire
from whichlink.model.background import Background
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
        self._asked: deque[tuple[bytes, str, wire.Join, float]] = deque(maxlen=_JOINS_PER_S)
        self._answers: deque[tuple[bytes, wire.Welcome | wire.Refusal]] = deque()
        self._next_look = threading.Event()
        self._thread = Background("enrolment", self._work)

    def reload(self, now: float) -> None:
        if abs(now - self._checked_at) >= _CHECK_LIST_EVERY_S:
            self._checked_at = now
            self._thread.wake()

    def look(self) -> threading.Event:
        """The event is set once the list is as new as the file is now."""
        looked = self._next_look
        self._thread.wake()
        return looked

    def join(
        self, peer: bytes, token: str, data: bytes, is_wanted: Callable[[str], bool], now: float
    ) -> None:
        """Take what was sent with a token's key. If it gets no answer, the agent asks again."""
        if not self._joins.take(1, time.monotonic()):
            return
        try:
            message = wire.decode(data) if len(data) <= _MOST_JOIN_BYTES else None
        except wire.WireError:
            message = None
        if not isinstance(message, wire.Join):
            self._answers.append((peer, wire.Refusal(reason="a token allows nothing but joining")))
        elif not is_wanted(message.agent):
            reason = f"no plan here has a monitor named {message.agent!r}"
            self._answers.append((peer, wire.Refusal(reason=reason, may_pass=True)))
        else:
            self._asked.append((peer, token, message, now))
            self._thread.wake()

    def answers(self) -> Iterator[tuple[bytes, wire.Welcome | wire.Refusal]]:
        while self._answers:
            yield self._answers.popleft()

    def _work(self) -> None:
        looked, self._next_look = self._next_look, threading.Event()
        self._read_if_changed()
        looked.set()
        while self._asked:
            peer, token, message, now = self._asked.popleft()
            self._answers.append((peer, self._enrol(token, message, now)))

    def _read_if_changed(self) -> None:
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

    def _enrol(self, token: str, message: wire.Join, now: float) -> wire.Welcome | wire.Refusal:
        try:
            with AllowList.locked(self._path) as current:
                if why := _why_not(current, token, message, now):
                    return wire.Refusal(reason=why)
                if message.key not in current.monitors:
                    monitors = current.monitors | {message.key: message.agent}
                    (current := current.model_copy(update={"monitors": monitors})).save(self._path)
                    log.info("agent %s has joined", message.agent)
                self.list = current
        except (WhichlinkError, OSError) as error:
            log.error("cannot enrol %s: %s", message.agent, error)
            reason = "the collector cannot write its allow-list; see its log"
            return wire.Refusal(reason=reason, may_pass=True)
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
