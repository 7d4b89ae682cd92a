"""NetBox's CSV of cables. Only those between two interfaces carry packets."""

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.syntax.tables import Table

_COLUMNS = {
    "a": ("sideadevice",),
    "b": ("sidebdevice",),
    "a_type": ("sideatype",),
    "b_type": ("sidebtype",),
    "status": ("status",),
}


def recognizes(source: Source) -> bool:
    return _table(source) is not None


def read(source: Source, draft: Draft) -> None:
    if not (table := _table(source)):
        raise source.at().error(
            "expected the columns side_a_device, side_a_type, side_b_device and side_b_type"
        )
    for line, row in table.rows():
        origin = source.at(line)
        if not (row["a_type"] and row["b_type"]):
            raise origin.error("a cable's side has no type")
        if other_types := {row["a_type"].lower(), row["b_type"].lower()} - {"dcim.interface"}:
            for other in sorted(other_types):
                draft.note("cables dropped because an end is not an interface", other)
            continue
        if not (row["a"] and row["b"]):
            raise origin.error("a cable's side has no device")
        if row.get("status", "").lower() not in ("", "connected"):
            draft.note("cables taken as connected, though their status is", row["status"])
        draft.node(origin, row["a"])
        draft.node(origin, row["b"])
        draft.link(origin, row["a"], row["b"])


def _table(source: Source) -> Table | None:
    return Table.find(source.text, source.name, _COLUMNS, ("a", "b", "a_type", "b_type"))
