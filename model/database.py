"""Opens one of our SQLite files, which one process writes and which says its kind and version."""

import errno
import fcntl
import os
import sqlite3
from pathlib import Path

from whichlink.model.errors import InputError, WhichlinkError

_LOCK_WAIT_S = 1.0
_MAY_PASS = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR
_NO_ROOM = errno.ENOSPC, errno.EDQUOT


class DamagedError(InputError):
    """A file that SQLite cannot read."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Database:
    def __init__(
        self,
        path: Path | None,
        what: str,
        mark: bytes,
        version: int,
        schema: str,
        cache_kib: int = 2000,
    ) -> None:
        """Without a path, the database is in memory. `mark` is four letters that tell its kind."""
        self._path = path
        self._cache_kib = cache_kib
        self._lock_file: int | None = None
        self.is_shared = path is not None  # whether other connections can open it
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._lock_file = _locked_beside(path)
            self._open()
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
        except BlockingIOError:
            raise WhichlinkError(f"{path}: another process is using it") from None
        except (OSError, sqlite3.Error) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            # A service is started again after status 1, and not after status 2.
            failure = WhichlinkError if _may_pass(error) else InputError
            if is_damage(error):
                failure = DamagedError
                self.close()
            raise failure(f"{path}: cannot open it as {what}: {cause}") from None

    def connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self._path or ":memory:", _LOCK_WAIT_S, check_same_thread=False)

    def share(self) -> bool:
        """Reopen a file that a full disk made exclusive. Return whether `connection` is new."""
        if self.is_shared or not self._path:
            return False
        self.connection.close()
        self._open()
        return True

    def one(self, query: str, *values: object) -> int:
        return int((self.connection.execute(query, values).fetchone() or [0])[0] or 0)

    def close(self) -> None:
        self.connection.close()
        if self._lock_file is not None:
            os.close(self._lock_file)

    def _open(self) -> None:
        """Open the file. It is exclusive if the disk has no room for SQLite's shared index."""
        self.connection = self.connect()
        try:
            self.one("SELECT count(*) FROM sqlite_schema")
            self.is_shared = self._path is not None
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_IOERR_SHMSIZE:
                raise
            self.connection.close()
            self.connection, self.is_shared = self.connect(), False
            self.connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        self.connection.execute("PRAGMA synchronous = FULL")
        self.connection.execute(f"PRAGMA cache_size = -{self._cache_kib}")
        # SQLite checkpoints at about this size. Without a limit, the log would never shrink.
        self.connection.execute(f"PRAGMA journal_size_limit = {4 << 20}")


def _locked_beside(path: Path) -> int:
    """On NFS, `flock` takes the same kind of lock as SQLite, so it must be on another file."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
    file = _locked(Path(f"{path.resolve()}.lock"))
    try:
        os.close(_locked(path))  # an earlier release holds its lock there
    except OSError:
        os.close(file)
        raise
    return file


def _locked(path: Path) -> int:
    file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(file)
        raise
    return file


def _may_pass(error: OSError | sqlite3.Error) -> bool:
    if isinstance(error, OSError):
        return error.errno in _NO_ROOM
    return error.sqlite_errorcode & 0xFF in _MAY_PASS
