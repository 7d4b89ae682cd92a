"""Keeps the allow-list up to date with its file, and enrols the agents that join with a token.

The file is read and written on a thread of its own, so that no report waits for it.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from whichlink.collector.intake.key_rules import last_expiry, refusal_of, tidied, with_joined
from whichlink.model import wire
from whichlink.model.background import Background
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.figures_text import duration_text
from whichlink.model.keys import AllowList
from whichlink.model.token_bucket import TokenBucket

log = logging.getLogger(__name__)

_CHECK_LIST_EVERY_S = 0.5
_TIDY_EVERY_S = 3600
_WARN_OF_EXPIRY_WITHIN_S = 7 * 86400
_JOINS_PER_S = 20
_MOST_JOIN_BYTES = 4096


class Enrolment:
    def __init__(self, path: Path) -> None:
        self._path, self.list = path, AllowList.load(path)
        self._state: object = None
        self._checked_at = 0.0
        self._joins = TokenBucket(_JOINS_PER_S, _JOINS_PER_S)
        self._asked: deque[tuple[bytes, str, wire.Join, float]] = deque(maxlen=_JOINS_PER_S)
        self._answers: deque[tuple[bytes, wire.Welcome | wire.Refusal]] = deque()
        self._started_at = steady_time()
        self._tidied_at = self._started_at
        self._heard_at: dict[str, float] = {}  # by monitor, on the steady clock
        self._next_look = threading.Event()
        self._thread = Background("enrolment", self._work)

    def reload(self, now: float) -> None:
        if abs(now - self._checked_at) >= _CHECK_LIST_EVERY_S:
            self._checked_at = now
            self._thread.wake()

    def note_message(self, monitor: str, now: float) -> None:
        self._heard_at[monitor] = now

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
            reason = f"no plan here has an agent named {message.agent!r}"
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
        if steady_time() - self._tidied_at >= _TIDY_EVERY_S:
            self._tidied_at = steady_time()
            self._tidy(time.time())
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

    def _silent_for(self, monitor: str) -> float:
        return steady_time() - self._heard_at.get(monitor, self._started_at)

    def _tidy(self, now: float) -> None:
        if (expiry := last_expiry(self.list, now)) and expiry - now < _WARN_OF_EXPIRY_WITHIN_S:
            log.warning("the last token expires in %s", duration_text(expiry - now))
        if not self.list.transient:
            return
        try:
            with AllowList.locked(self._path) as current:
                if (kept := tidied(current, self._silent_for, now)) != current:
                    kept.save(self._path)
                for key in current.monitors.keys() - kept.monitors.keys():
                    log.info("dropped the key of %s, which is long gone", current.monitors[key])
                    self._heard_at.pop(current.monitors[key], None)
        except (WhichlinkError, OSError) as error:
            log.error("cannot drop old keys: %s", error)

    def _enrol(self, token: str, message: wire.Join, now: float) -> wire.Welcome | wire.Refusal:
        try:
            with AllowList.locked(self._path) as current:
                if refusal := refusal_of(current, token, message, self._silent_for, now):
                    return refusal
                if message.key not in current.monitors:
                    if message.agent in current.monitors.values():
                        log.warning("a new key takes over the silent name %s", message.agent)
                    current = with_joined(current, token, message, now)
                    current.save(self._path)
                    self.note_message(message.agent, steady_time())
                    log.info("agent %s has joined", message.agent)
                self.list = current
        except (WhichlinkError, OSError) as error:
            log.error("cannot enrol %s: %s", message.agent, error)
            reason = "the collector cannot write its allow-list; see its log"
            return wire.Refusal(reason=reason, may_pass=True)
        return wire.Welcome()
