"""Keeps each map that routes have followed, so that the past is read along the routes it had."""

import hashlib
import sqlite3
import zlib
from collections.abc import Iterable
from math import inf
from typing import Any, NamedTuple, Self

from pydantic import field_serializer

from whichlink.collector.storage.link_history import Read
from whichlink.collector.topology.names import Names
from whichlink.model.network import Network
from whichlink.model.route import Route
from whichlink.model.schema import Record

_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS route_maps (digest TEXT PRIMARY KEY, map BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS route_map_times (
        plan TEXT NOT NULL, time REAL NOT NULL, digest TEXT NOT NULL, PRIMARY KEY (plan, time))""",
)
_MOST_KEPT = 500  # changes of a plan's map


class RouteMap(Record):
    network: Network
    ids: dict[str, str]  # of the nodes and links whose ids are not their names
    traced: tuple[tuple[str, ...], ...]  # the hops of the routes that traces have shown

    @classmethod
    def of(cls, network: Network, names: Names, traced: Iterable[Route]) -> Self:
        routes = (tuple(hop.name for hop in route) for route in traced if route)
        return cls.model_construct(
            network=network,
            ids={name: id for name, id in names.ids.items() if name != id},
            traced=tuple(sorted(one for one in routes if all(k in network.hops for k in one))),
        )

    @field_serializer("network")
    def _write_network(self, network: Network) -> dict[str, Any]:
        return network.as_data()


class MapTime(NamedTuple):
    digest: str
    start: float
    end: float


def write(
    sql: sqlite3.Connection, plan: str, time: float, route_map: RouteMap, kept_from: float
) -> None:
    """The maps that ended before `kept_from` are deleted."""
    for statement in _SCHEMA:
        sql.execute(statement)
    text = route_map.model_dump_json().encode()
    digest = hashlib.sha256(text).hexdigest()[:16]
    latest = "FROM route_map_times WHERE plan = ?1 ORDER BY time DESC"
    # Any that lie ahead are from before the clock stepped back.
    sql.execute("DELETE FROM route_map_times WHERE plan = ? AND time >= ?", (plan, time))
    if sql.execute(f"SELECT digest {latest} LIMIT 1", (plan,)).fetchone() == (digest,):
        return
    sql.execute("INSERT OR IGNORE INTO route_maps VALUES (?,?)", (digest, zlib.compress(text)))
    sql.execute("INSERT INTO route_map_times VALUES (?,?,?)", (plan, time, digest))
    by_number = f"SELECT time {latest} LIMIT 1 OFFSET {_MOST_KEPT - 1}"
    by_age = "SELECT max(time) FROM route_map_times WHERE plan = ?1 AND time <= ?2"
    old = f"plan = ?1 AND (time < ({by_number}) OR time < ({by_age}))"
    sql.execute(f"DELETE FROM route_map_times WHERE {old}", (plan, kept_from))
    sql.execute("DELETE FROM route_maps WHERE digest NOT IN (SELECT digest FROM route_map_times)")


def times(read: Read, plan: str) -> list[MapTime]:
    """The first map also stands for the time before it, unless earlier ones have been deleted."""
    rows = read("SELECT digest, time FROM route_map_times WHERE plan = ? ORDER BY time", plan)
    starts = [time for _, time in rows]
    if 0 < len(starts) < _MOST_KEPT:
        starts[0] = -inf
    spans = zip(rows, starts, [*starts[1:], inf], strict=False)
    return [MapTime(digest, start, end) for (digest, _), start, end in spans]


def stored(read: Read, digest: str) -> RouteMap | None:
    rows = read("SELECT map FROM route_maps WHERE digest = ?", digest)
    return RouteMap.model_validate_json(zlib.decompress(rows[0][0])) if rows else None
