"""Reads the power that a link's optics receive, and whether it has fallen with a fault."""

from collections.abc import Iterator

import numpy as np

from whichlink.collector.evidence.counters.growth import Span
from whichlink.collector.intake.counters.samples import Counters, Port, Series
from whichlink.model.link_info import LinkInfo
from whichlink.model.verdict import Light

_FALLEN_FROM_DB = 3.0  # half the power, which is as much as an optic's reading may be off


def light_at_the_receiver(info: LinkInfo, counters: Counters, span: Span) -> Iterator[Light]:
    for port in (Port(info.ends[1], name) for name in info.ports_at(1)):
        lanes = (one for one in counters.series.get(port, ()) if one.role == "rx_power")
        if fresh := [_light(port, one, span) for one in lanes if one.times[-1] > span.start]:
            yield min(fresh, key=lambda one: (one.before_dbm is None, one.dbm))


def _light(port: Port, series: Series, span: Span) -> Light:
    dbm = float(series.values[-1])
    before = series.values[series.times <= span.onset - span.interval_s]
    before_dbm = float(np.median(before)) if len(before) else dbm
    has_fallen = before_dbm - dbm >= _FALLEN_FROM_DB
    return Light(
        node=port.node,
        interface=port.interface,
        dbm=round(dbm, 1),
        before_dbm=round(before_dbm, 1) if has_fallen else None,
    )
