"""A simulated collector's process: the real service and database, without sockets or threads."""

import logging
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from whichlink.collector.intake.agents import Outgoing
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention, Store
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.model.plan import Plan


class _FailingStore(Store):
    def set_failing(self, is_failing: bool) -> None:
        """On a full disk or behind a lock, a write fails at the latest when it is committed."""

        def refuse_commits(action: int, what: str | None, *_: object) -> int:
            is_commit = (action, what) == (sqlite3.SQLITE_TRANSACTION, "COMMIT")
            return sqlite3.SQLITE_DENY if is_commit else sqlite3.SQLITE_OK

        self._sql.set_authorizer(refuse_commits if is_failing else None)


class SimulatedCollector:
    """Each `now` is the true time."""

    def __init__(
        self, plans: Mapping[str, Plan], settings: Settings, database: Path, retention: Retention
    ) -> None:
        """Without `plans`, it discovers the network."""
        self.plans = plans  # as its next start will find them
        self.service: Service | None = None
        self.clock_error_s = 0.0
        self.on_message: Callable[[bytes], None] | None = None  # is told of each that it gets
        self._settings = settings
        self._database = database
        self._retention = retention
        self._store: _FailingStore | None = None
        self._is_disk_failing = False
        self._error_at_start_s = 0.0
        self._stalled_at: float | None = None

    @property
    def is_listening(self) -> bool:
        return self.service is not None and self._stalled_at is None

    def steady(self, now: float) -> float:
        return now + self._error_at_start_s

    def start(self, now: float) -> None:
        self._store = _FailingStore(self._database, self._retention)
        self._store.set_failing(self._is_disk_failing)
        self._error_at_start_s = self.clock_error_s
        self._stalled_at = None
        discovery = None if self.plans else Discovery(Mesh(), self._settings.interval_s)
        self.service = Service(
            self.plans,
            self._settings,
            self._store,
            self.steady(now),
            is_simulated=True,
            discovery=discovery,
        )

    def stop(self, now: float) -> list[Outgoing]:
        outgoing = self.service.stop(self.steady(now)) if self.service else []
        self.kill()
        return outgoing

    def kill(self) -> None:
        if self._store:
            with closing(self._store):
                self._store.set_failing(True)  # so that nothing more is written
        self._store = None
        self.service = None

    def stall(self, is_stalled: bool, now: float) -> None:
        if not is_stalled and self.service and self._stalled_at is not None:
            self.service.resume(self.steady(now), now - self._stalled_at)
        self._stalled_at = now if is_stalled else None

    def set_disk_failing(self, is_failing: bool) -> None:
        self._is_disk_failing = is_failing
        if self._store:
            self._store.set_failing(is_failing)

    def receive(self, peer: bytes, message: bytes, now: float) -> list[Outgoing]:
        assert self.service
        if self.on_message:
            self.on_message(message)
        return self.service.receive(peer, message, self.steady(now))

    def tick(self, now: float) -> list[Outgoing]:
        assert self.service
        return self.service.tick(self.steady(now), now + self.clock_error_s)


@contextmanager
def raising_logged_errors() -> Iterator[None]:
    """The collector logs an error of its own and goes on. A simulation counts that as a crash."""

    class Raising(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.exc_info and record.exc_info[1]:
                raise record.exc_info[1]

    logger = logging.getLogger("whichlink.collector")
    logger.addHandler(handler := Raising())
    try:
        yield
    finally:
        logger.removeHandler(handler)
