"""Keeps each report until every collector has acknowledged it, within a bound on their size."""

import logging
import secrets
import sqlite3
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from whichlink.model.database import Database

log = logging.getLogger(__name__)

SPOOL_VERSION = 1

_SCHEMA = """
CREATE TABLE spool (id TEXT NOT NULL, last_number INTEGER NOT NULL, dropped INTEGER NOT NULL);
INSERT INTO spool VALUES (lower(hex(randomblob(8))), 0, 0);
CREATE TABLE reports (number INTEGER PRIMARY KEY, message BLOB NOT NULL);
CREATE TABLE owed (collector TEXT, number INTEGER, PRIMARY KEY (collector, number)) WITHOUT ROWID;
CREATE INDEX owed_by_number ON owed (number)
"""


class Spool:
    def __init__(self, path: Path | None, most_bytes: int, collectors: Sequence[str]) -> None:
        """Without a path it is in memory. What is owed to an endpoint that is no longer listed
        passes to those that are, since it may be the same collector under a new address."""
        self._database = Database(path, "a spool", b"wlSP", SPOOL_VERSION, _SCHEMA)
        self._sql, self._most_bytes, self._collectors = (
            self._database.connection,
            most_bytes,
            collectors,
        )
        self.id, self._last_number, self.dropped = self._sql.execute(
            "SELECT * FROM spool"
        ).fetchone()
        self._bytes = self._database.one("SELECT sum(length(message)) FROM reports")
        self._has_warned = False
        with suppress(sqlite3.DatabaseError), self._sql:
            for (gone,) in self._sql.execute("SELECT DISTINCT collector FROM owed").fetchall():
                if gone not in collectors:
                    query = (
                        "INSERT OR IGNORE INTO owed SELECT ?, number FROM owed WHERE collector = ?"
                    )
                    self._sql.executemany(query, [(collector, gone) for collector in collectors])
                    self._sql.execute("DELETE FROM owed WHERE collector = ?", (gone,))

    def close(self) -> None:
        self._database.close()

    def add(self, encode: Callable[[str, int], bytes]) -> tuple[int, bytes]:
        """The report's number, and the message made from that and the spool's id.

        If it cannot be kept, it has the number 0 under an id of its own, and is worth one try.
        """
        message = encode(self.id, number := self._last_number + 1)
        try:
            with self._sql:
                dropped, freed = self._make_room(len(message))
                self._sql.execute("INSERT INTO reports VALUES (?, ?)", (number, message))
                self._sql.executemany(
                    "INSERT INTO owed VALUES (?, ?)", [(c, number) for c in self._collectors]
                )
                self._sql.execute(
                    "UPDATE spool SET last_number = ?, dropped = ?",
                    (number, self.dropped + dropped),
                )
        except sqlite3.DatabaseError as error:
            self._drop(1, f"cannot write to the spool: {error}")
            return 0, encode(secrets.token_hex(8), 0)
        self._last_number, self._bytes = number, self._bytes + len(message) - freed
        self._drop(dropped, "the spool is full, so the oldest reports are dropped")
        return number, message

    def owed_count(self, collector: str) -> int:
        return self._database.one("SELECT count(*) FROM owed WHERE collector = ?", collector)

    def oldest_owed(self, collector: str, but: Collection[int]) -> tuple[int, bytes] | None:
        query = "SELECT number FROM owed WHERE collector = ? ORDER BY number LIMIT ?"
        for (number,) in self._sql.execute(query, (collector, len(but) + 1)).fetchall():
            if number not in but:
                query = "SELECT message FROM reports WHERE number = ?"
                return number, self._sql.execute(query, (number,)).fetchone()[0]
        return None

    def acknowledge(self, collector: str, numbers: Iterable[int]) -> None:
        """Should this fail, they are sent again, and the collector counts them once."""
        freed = 0
        with suppress(sqlite3.DatabaseError):
            with self._sql:
                for number in numbers:
                    self._sql.execute(
                        "DELETE FROM owed WHERE collector = ? AND number = ?", (collector, number)
                    )
                    if not self._database.one("SELECT count(*) FROM owed WHERE number = ?", number):
                        freed += self._delete(number)
            self._bytes -= freed

    def _make_room(self, needed: int) -> tuple[int, int]:
        dropped = freed = 0
        while self._bytes > freed and self._bytes - freed + needed > self._most_bytes:
            freed += self._delete(self._database.one("SELECT min(number) FROM reports"))
            dropped += 1
        return dropped, freed

    def _delete(self, number: int) -> int:
        size = self._database.one("SELECT length(message) FROM reports WHERE number = ?", number)
        self._sql.execute("DELETE FROM reports WHERE number = ?", (number,))
        self._sql.execute("DELETE FROM owed WHERE number = ?", (number,))
        return size

    def _drop(self, count: int, why: str) -> None:
        self.dropped += count
        if count and not self._has_warned:
            log.warning("%s", why)
        self._has_warned = count > 0
