"""Finds whom a fault affects, and so how far the clean paths clear its neighbours.

The search takes it that a bad link harms all traffic across it. But a bundle's bad member harms
only some connections, and an MTU black hole only large packets, so a clean path may just have
missed the fault. Where readings come with single packets, each other link of the accusing routes
therefore joins the fault, unless enough connections have crossed it with such packets unharmed.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import softmax

from whichlink.collector.evidence.reading import Reading, SampledPackets, least_telling_size
from whichlink.collector.inference import priors
from whichlink.collector.inference.noise import log_negative_binomial
from whichlink.collector.inference.table import Floats, Table
from whichlink.model.verdict import Finding, RouteEvidence

_SHARES, _PRIORS = np.array(list(priors.CONNECTIONS_HIT.items())).T
_RATES = np.geomspace(1e-4, 1, 13)  # of loss, on a connection that is hit
_SHAPE = 2  # of the gamma factor by which that rate differs between connections
_NEGLIGIBLE = 0.01  # odds against the links that were named
_SURE = 0.99
_FLOWS_NAMED = 4
_PACKETS_TO_TELL_A_SIZE, _SIZES_CLOSE_TOGETHER = 5, 1.1
_NUMBERS = {2: "two", 3: "three", 4: "four", 6: "six", 8: "eight", 12: "twelve"}


def with_reach(fault: Finding, table: Table, may_widen: bool = True) -> Finding:
    """Probes are spread over so many flows that a clean route clears its links as it is."""
    if fault.kind == "delay" or not table.has_packets:
        return fault
    accusers = [(table.reading_of(one.measurement), one) for one in fault.accusing if one.lost]
    if not accusers or not all(reading.sampled for reading, _ in accusers):
        return fault
    for bursts in filter(None, (reading.bursts for reading, _ in accusers)):
        if not set(bursts.links).isdisjoint(fault.links):
            return _of_a_queue(fault, bursts.description)
    # Measurements of one flow see the same packets, which must not count twice.
    by_traffic = {one.measurement.traffic: _since_it_began(one, item) for one, item in accusers}
    if not (parts := [packets for packets in by_traffic.values() if len(packets)]):
        return fault
    least_size = min(map(least_telling_size, parts))
    counts = [_by_connection(packets, least_size) for packets in parts]
    chances = softmax(np.log(_PRIORS) + sum(map(_log_fits, counts)))
    sent, lost = np.hstack(counts)
    # Where the single packets are only the last few, one lost among them shows no connection.
    is_telling = may_widen or lost.sum() >= min(3, sum(item.lost for _, item in accusers))
    is_one = np.count_nonzero(lost) == 1 and is_telling
    affects = _large_packets(parts) if least_size else None
    rate = lost.sum() / sent[lost > 0].sum()
    if is_one:
        # The more that others beside it get through, the likelier is a trouble of its own.
        on_a_link = (1 - priors.ONE_CONNECTION) * _PRIORS @ _all_spared(sent[lost == 0], rate)
        factor = on_a_link / (on_a_link + priors.ONE_CONNECTION)
        fault = fault.with_fields(
            confidence=round(fault.confidence * factor, 3),
            or_else_probability=round((fault.or_else_probability or 0) * factor, 3) or None,
        )
    if may_widen and fault.node is None:
        # The search has weighed a fault that hits all connections, but not that it spares sizes.
        unweighed = chances * ((_SHARES < 1) | bool(affects))
        odds = {}
        for link in _shared_links([reading for reading, _ in accusers], fault):
            others = [
                table.readings[row] for row in np.flatnonzero(table.crossing([link])).tolist()
            ]
            others = [other for other in others if set(fault.links).isdisjoint(other.links)]
            if all(o.sampled and o.measurement.traffic not in by_traffic for o in others):
                # One connection can have troubles of its own anywhere, so others say nothing.
                odds[link] = 1 if is_one else unweighed @ _spared(others, least_size, rate)
        fault = _widened(fault, odds, accusers[0][0].links)
    if not affects and chances[0] < 1 - _SURE:
        affects = "one connection" if is_one else _some_connections(chances)
        flows = [flow for reading, _ in accusers for flow in reading.lossy_flows()]
        fault = fault.with_fields(suffering_flows=flows[:_FLOWS_NAMED] or None)
    if affects and fault.view:
        affects = f"{fault.affects}: {affects}"
    return fault.with_fields(affects=affects) if affects else fault


def _of_a_queue(fault: Finding, affects: str) -> Finding:
    """Its routes lose so unequally that only the share of all their packets says how bad it is."""
    sent = sum(one.sent for one in fault.accusing)
    loss = round(sum(one.lost for one in fault.accusing) / sent, 6)
    return fault.with_fields(affects=affects, loss=loss, loss_range=None)


def _since_it_began(reading: Reading, summed: RouteEvidence) -> SampledPackets:
    assert reading.sampled
    packets = reading.sampled()
    if reading.broken:
        return packets[np.flatnonzero(~packets["lost"]).max(initial=-1) + 1 :]
    # The interval in which the loss began is not in the sums.
    packets = packets[-round((summed.sent + reading.sent) * reading.packets_per_sample) :]
    return packets[np.flatnonzero(packets["lost"]).min(initial=len(packets)) :]


def _by_connection(packets: SampledPackets, least_size: int) -> Floats:
    """Return each connection's packets sent and lost."""
    packets = packets.compress(packets["size"] >= least_size)
    _, rows = np.unique(packets["connection"], return_inverse=True)
    return np.array([np.bincount(rows), np.bincount(rows, packets["lost"])], float)


def _log_fits(counts: Floats) -> Floats:
    """Return the log-likelihood of each share, with the path's own rate of loss integrated out."""
    pairs, repeats = np.unique(counts[0] + 1j * counts[1], return_counts=True)
    means = np.outer(_RATES, pairs.real)
    if_hit = log_negative_binomial(pairs.imag, means, means + means**2 / _SHAPE)
    is_hit = pairs.imag > 0
    shares = _SHARES[:, None]
    of_hit = np.log(shares) * repeats[is_hit].sum() + if_hit[:, is_hit] @ repeats[is_hit]
    clean = shares[..., None] * np.exp(if_hit[:, ~is_hit]) + (1 - shares[..., None])
    return np.asarray(np.logaddexp.reduce(of_hit + np.log(clean) @ repeats[~is_hit], axis=1))


def _shared_links(accusers: Sequence[Reading], fault: Finding) -> Iterator[str]:
    """Yield the other links that every packet of the accusers crosses."""
    for link in accusers[0].links:
        if link not in fault.links and all(
            link in one.links and (one.measurement.shares or {}).get(link, 1) >= 1
            for one in accusers
        ):
            yield link


def _spared(readings: Sequence[Reading], least_size: int, rate: float) -> Floats:
    """Return for each share how probably the clean ones among these would have lost nothing."""
    chances = np.ones(len(_SHARES))
    for reading in {one.measurement.traffic: one for one in readings}.values():
        assert reading.sampled
        sent, lost = _by_connection(reading.sampled(), least_size)
        if lost.sum() <= sent.sum() * rate * _SHARES.min() / 2:
            chances *= _all_spared(sent[lost == 0], rate)
    return chances


def _all_spared(sent: Floats, rate: float) -> Floats:
    """Return for each share how probably connections with so many packets would lose none."""
    would_show = 1 - (1 + sent * rate / _SHAPE) ** -_SHAPE
    return np.asarray(np.prod(1 - np.outer(_SHARES, would_show), axis=1))


def _widened(fault: Finding, odds: dict[str, float], route: Sequence[str]) -> Finding:
    added = {link for link, value in odds.items() if value > _NEGLIGIBLE}
    if not added:
        return fault
    order = {link: place for place, link in enumerate(route)}
    links = sorted((*fault.links, *added), key=lambda link: order.get(link, len(order)))
    return fault.with_fields(links=links)


def _large_packets(parts: Sequence[SampledPackets]) -> str | None:
    """Say so if every packet above some size has been lost lately, and smaller ones arrive."""
    smallest, lost, passing = min(map(least_telling_size, parts)), 0, []
    for packets in parts:
        has_passed = (packets["size"] >= smallest) & ~packets["lost"]
        packets = packets[np.flatnonzero(has_passed).max(initial=-1) + 1 :]
        if has_passed.sum() > packets["lost"].sum():
            return None
        lost += packets["lost"].sum()
        passing += packets["size"][~packets["lost"]].tolist()
    if min(lost, len(passing)) < _PACKETS_TO_TELL_A_SIZE:
        return None
    if smallest <= _SIZES_CLOSE_TOGETHER * (largest := max(passing)):
        return f"packets over {largest:,} bytes"
    return f"packets of {smallest:,} bytes or more, while those of {largest:,} bytes get through"


def _some_connections(chances: Floats) -> str:
    members = round(1 / _SHARES[chances.argmax()])
    number = _NUMBERS.get(members, members)
    return f"about one connection in {number}, as from one member of a bundle"
