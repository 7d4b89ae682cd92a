"""Adds records' own words to their JSON, so that the page need not word them a second time."""

from collections.abc import Callable
from typing import Any

from whichlink.collector.topology.names import Names
from whichlink.model.investigation import Investigation
from whichlink.model.link_info import LinkInfo
from whichlink.model.schema import Record
from whichlink.model.story import remarks
from whichlink.model.symptom import Symptom, SymptomGroup
from whichlink.model.verdict import Fault, Incident, RouteChange, RouteDifference, Unexplained

_WORDS: dict[type[Record], Callable[[Any], dict[str, Any]]] = {
    Fault: lambda fault: {"remarks": remarks(fault)},
    LinkInfo: lambda info: {"ports": info.ports, "description": info.said},
    **dict.fromkeys(
        (Investigation, RouteChange, RouteDifference, Unexplained, Symptom, SymptomGroup),
        lambda one: {"description": one.description},
    ),
}


def worded(record: Record) -> dict[str, Any]:
    return _with_words(record, record.model_dump(mode="json", exclude_none=True))


def with_present_names(incident: Incident, names: Names) -> Incident:
    fault = incident.fault
    ids = fault.link_ids or fault.links
    links = tuple(
        names.name_of(id) if names.is_present(id) else name
        for id, name in zip(ids, fault.links, strict=True)
    )
    node = fault.node and names.current(fault.node)
    return incident.model_copy(
        update={"fault": fault.model_copy(update={"links": links, "node": node})}
    )


def _with_words(record: Record, data: dict[str, Any]) -> dict[str, Any]:
    for key, value in vars(record).items():
        if isinstance(value, Record):
            _with_words(value, data[key])
        elif isinstance(value, tuple) and value and type(value[0]) in _WORDS:
            for item, own in zip(value, data[key], strict=True):
                _with_words(item, own)
    if words := _WORDS.get(type(record)):
        data |= words(record)
    return data
