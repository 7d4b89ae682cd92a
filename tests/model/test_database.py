import fcntl

import pytest

from whichlink.model.database import Database
from whichlink.model.errors import WhichlinkError


def opened(path):
    return Database(path, "a test's database", b"test", 1, "CREATE TABLE one (value)")


def test_one_process_writes_and_its_lock_is_not_on_the_file_that_sqlite_locks(tmp_path):
    first = opened(tmp_path / "db")
    (tmp_path / "alias").symlink_to("db")
    for name in ("db", "alias"):
        with pytest.raises(WhichlinkError, match="another process is using it"):
            opened(tmp_path / name)
    with (tmp_path / "db").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as an earlier release does
        first.close()
        with pytest.raises(WhichlinkError, match="another process is using it"):
            opened(tmp_path / "db")
    opened(tmp_path / "db").close()
