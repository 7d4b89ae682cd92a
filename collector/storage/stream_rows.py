"""Keeps what the agents' streams are of, since their reports may outlast a plan and a restart."""

import sqlite3
import zlib

import msgpack

from whichlink.collector.counts.figures import Series
from whichlink.collector.counts.streams import KnownStreams
from whichlink.collector.storage.link_history import Read

_SCHEMA = "CREATE TABLE IF NOT EXISTS streams (plan TEXT PRIMARY KEY, streams BLOB NOT NULL)"


def write(sql: sqlite3.Connection, plan: str, streams: KnownStreams) -> None:
    sql.execute(_SCHEMA)
    blob = zlib.compress(msgpack.packb(list(streams.items())), 1)
    sql.execute("REPLACE INTO streams VALUES (?,?)", (plan, blob))


def stored(read: Read, plan: str) -> KnownStreams:
    return {
        key: Series(*fields)
        for (blob,) in read("SELECT streams FROM streams WHERE plan = ?", plan)
        for key, fields in msgpack.unpackb(zlib.decompress(blob), use_list=False)
    }
