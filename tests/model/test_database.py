from contextlib import closing

from whichlink.model.database import Database


def test_the_log_shrinks_again_after_a_burst_of_writes(tmp_path):
    schema, log = "CREATE TABLE blobs (data BLOB)", tmp_path / "test.db-wal"
    with closing(Database(tmp_path / "test.db", "a test", b"test", 1, schema)) as database:
        sizes = []
        for size in (20_000_000, 1):
            with database.connection:
                database.connection.execute("INSERT INTO blobs VALUES (zeroblob(?))", (size,))
            sizes.append(log.stat().st_size)
    assert sizes[0] > 20_000_000 > 4 * sizes[1]
