"""Opens one of our SQLite files, which one process writes and which says its kind and version."""

import fcntl
import os
import sqlite3
from pathlib import Path

from whichlink.model.errors import InputError, WhichlinkError


class Database:
    def __init__(
        self, path: Path | None, what: str, mark: bytes, version: int, schema: str
    ) -> None:
        """Without a path it is in memory. `mark` is four letters that tell its kind."""
        self._lock_file: int | None = None
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._lock_file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
                fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.connection = sqlite3.connect(path or ":memory:", check_same_thread=False)
            found = [self.one(f"PRAGMA {name}") for name in ("application_id", "user_version")]
            if not self.one("SELECT count(*) FROM sqlite_schema"):
                self.connection.executescript(
                    f"PRAGMA journal_mode = WAL; BEGIN; {schema}; PRAGMA user_version = {version}; "
                    f"PRAGMA application_id = {int.from_bytes(mark)}; COMMIT"
                )
            elif found[0] != int.from_bytes(mark):
                raise InputError(f"{path}: this is another program's database, not {what}")
            elif found[1] != version:
                raise InputError(f"{path}: this release reads version {version}, not {found[1]}")
            self.connection.execute("PRAGMA synchronous = FULL")
            self.connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        except BlockingIOError:
            raise WhichlinkError(f"{path}: another process is using it") from None
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise InputError(f"{path}: cannot open it as {what}: {cause}") from None

    def one(self, query: str, *values: object) -> int:
        return int((self.connection.execute(query, values).fetchone() or [0])[0] or 0)

    def close(self) -> None:
        self.connection.close()
        if self._lock_file is not None:
            os.close(self._lock_file)
