"""The SQLite file in which a spool outlasts its agent."""

import logging
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from whichlink.model.database import DamagedError, Database, is_damage
from whichlink.model.errors import InputError, WhichlinkError

log = logging.getLogger(__name__)

SPOOL_VERSION = 1

_CACHE_KIB = 128  # a report is read back once at most, so a larger cache would only hold memory
_SCHEMA = """
CREATE TABLE spool (id TEXT NOT NULL, last_number INTEGER NOT NULL, dropped INTEGER NOT NULL);
INSERT INTO spool VALUES (lower(hex(randomblob(8))), 0, 0);
CREATE TABLE reports (number INTEGER PRIMARY KEY, message BLOB NOT NULL);
CREATE TABLE owed (collector TEXT, number INTEGER, PRIMARY KEY (collector, number)) WITHOUT ROWID;
CREATE INDEX owed_by_number ON owed (number)
"""


class Change(NamedTuple):
    number: int
    message: bytes | None  # unless the file has it
    owed_to: Sequence[str]  # to none, if it is to be deleted


class SpoolFile:
    def __init__(self, path: Path | None) -> None:
        """A damaged file is set aside, since measuring matters more than its old reports."""
        self._path = path
        try:
            self._open()
        except DamagedError as error:
            self.set_aside(str(error))

    def close(self) -> None:
        self._database.close()

    def set_aside(self, problem: str) -> None:
        """Go on with an empty file. The damaged one must be closed."""
        assert self._path
        aside = self._path.with_name(f"{self._path.name}.damaged")
        try:
            for suffix in ("", "-wal", "-shm"):
                if (part := Path(f"{self._path}{suffix}")).exists():
                    part.replace(f"{aside}{suffix}")
        except OSError as error:
            raise InputError(f"{problem}; nor can it be moved away: {error.strerror}") from None
        log.error("%s; it is set aside as %s, and its reports are not sent", problem, aside.name)
        self._open()

    def sizes(self) -> dict[int, int]:
        query = "SELECT number, length(message) FROM reports ORDER BY number"
        return dict(self._database.connection.execute(query))

    def owed(self) -> list[tuple[str, int]]:
        query = "SELECT collector, number FROM owed JOIN reports USING (number) ORDER BY number"
        return self._database.connection.execute(query).fetchall()

    def message(self, number: int) -> bytes:
        query = "SELECT message FROM reports WHERE number = ?"
        if not (row := self._database.connection.execute(query, (number,)).fetchone()):
            raise DamagedError(f"{self._path}: a report is missing from it")
        return bytes(row[0])

    def _open(self) -> None:
        self._database = Database(
            self._path, "a spool", b"wlSP", SPOOL_VERSION, _SCHEMA, _CACHE_KIB
        )
        try:
            row = self._database.connection.execute("SELECT * FROM spool").fetchone()
            self.id = str(row[0])
            self.last_number = int(row[1])
            self.dropped = int(row[2])
            self.sizes()
            self.owed()
        except (sqlite3.DatabaseError, TypeError, ValueError) as error:
            self._database.close()
            is_lasting = is_damage(error) or "no such" in str(error)
            if isinstance(error, sqlite3.DatabaseError) and not is_lasting:
                raise WhichlinkError(f"{self._path}: cannot read it: {error}") from None
            raise DamagedError(f"{self._path}: the spool is damaged: {error}") from None

    def write(self, changes: Sequence[Change], last_number: int, dropped: int) -> None:
        with self._database.connection as sql:
            for number, message, owed_to in changes:
                sql.execute("DELETE FROM owed WHERE number = ?", (number,))
                sql.executemany("INSERT INTO owed VALUES (?, ?)", [(c, number) for c in owed_to])
                if not owed_to:
                    sql.execute("DELETE FROM reports WHERE number = ?", (number,))
                elif message:
                    sql.execute("REPLACE INTO reports VALUES (?, ?)", (number, message))
            sql.execute("UPDATE spool SET last_number = ?, dropped = ?", (last_number, dropped))
        self.last_number = last_number
        self._database.share()
