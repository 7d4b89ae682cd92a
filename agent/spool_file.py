"""The SQLite file in which a spool outlasts its agent."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from whichlink.model.database import Database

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
        self._database = Database(path, "a spool", b"wlSP", SPOOL_VERSION, _SCHEMA, _CACHE_KIB)
        row = self._database.connection.execute("SELECT * FROM spool").fetchone()
        self.id, self.last_number, self.dropped = str(row[0]), int(row[1]), int(row[2])

    def close(self) -> None:
        self._database.close()

    def sizes(self) -> dict[int, int]:
        query = "SELECT number, length(message) FROM reports ORDER BY number"
        return dict(self._database.connection.execute(query))

    def owed(self) -> Iterable[tuple[str, int]]:
        query = "SELECT collector, number FROM owed JOIN reports USING (number) ORDER BY number"
        return self._database.connection.execute(query)

    def message(self, number: int) -> bytes:
        query = "SELECT message FROM reports WHERE number = ?"
        return bytes(self._database.connection.execute(query, (number,)).fetchone()[0])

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
