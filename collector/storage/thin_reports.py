"""Encodes a tap's report in a fiftieth of its size, by leaving out most of its samples.

A *thin* count keeps its running totals and the few samples with the least digests, which the flow's
other taps keep too. That is enough for exact loss and a rough delay, but the samples' details are
gone, so a loss cannot be told from a filter's drops. A *supplement* holds some counts whole again.

Both are ordinary reports, so that any release can read them. A thin one has no `flows`, and has
them column by column under a key of its own. A supplement bears a plan's label that no plan has.
"""

import logging
from collections.abc import Collection, Iterable, Sequence
from operator import attrgetter
from typing import Any

import msgpack
import numpy as np

from whichlink.model import wire
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import Flow

log = logging.getLogger(__name__)

SAMPLES_KEPT = 3

_THIN, _SUPPLEMENT = "thin_flows", "supplement to "
_LEFT_OUT = "packed_samples", "packed_details", "cut_off"
_COLUMNS = tuple(name for name in FlowCount.__struct_fields__ if name not in _LEFT_OUT)
_SAMPLE_BYTES = 24
_ODD, _DIGEST_SHIFT = np.uint64(0x9E3779B97F4A7C15), 40  # 24 bits tell a few samples apart
_TIME_SHIFT = 10  # about a microsecond


def whole(report: wire.Report, data: bytes) -> bytes:
    """Return the report as it came, unless it could be taken for a thin one."""
    return wire.encode(report) if _THIN.encode() in data else data


def thin(report: wire.Report) -> bytes:
    result = report.result
    assert isinstance(result, TapResult)
    body = report.model_dump(exclude={"result": {"flows"}})
    body["result"]["flows"], body[_THIN] = (), _columns(result.flows, result.start_ns)
    data: bytes = msgpack.packb([wire.WIRE_VERSION, body])
    return data


def supplement(report: wire.Report, counts: Sequence[FlowCount]) -> bytes:
    result = TapResult(start_ns=0, end_ns=0, frames=0, dropped=0, flows=tuple(counts))
    label = _SUPPLEMENT + report.plan
    return wire.encode(report.model_copy(update={"plan": label, "result": result}))


def restored(messages: Iterable[bytes]) -> list[wire.Report]:
    """Decode one interval's stored reports. A flow is whole at all its taps, or thin at all."""
    reports: list[tuple[wire.Report, Sequence[FlowCount]]] = []
    supplements: dict[tuple[str, str], Sequence[FlowCount]] = {}
    for data in messages:
        try:
            report = wire.decode(data)
        except wire.SizeError as error:  # it was just within the limit as the agent wrote it
            log.warning("a stored report is left out: %s", error)
            continue
        if not isinstance(report, wire.Report):
            continue
        if not isinstance(result := report.result, TapResult):
            reports.append((report, ()))
        elif report.plan.startswith(_SUPPLEMENT):
            supplements[report.agent, report.plan.removeprefix(_SUPPLEMENT)] = result.flows
        else:
            columns = None if result.flows else msgpack.unpackb(data)[1].get(_THIN)
            reports.append((report, _counts(columns, result.start_ns) if columns else ()))

    parts = []
    for report, counts in reports:
        added = supplements.get((report.agent, report.plan), ()) if counts else ()
        known = {count.flow for count in added}
        parts.append((report, added, [count for count in counts if count.flow not in known]))
    thinned = {count.flow for _, _, counts in parts for count in counts}
    return [_joined(*part, thinned) if thinned or part[1] else part[0] for part in parts]


def _joined(
    report: wire.Report,
    added: Sequence[FlowCount],
    counts: Sequence[FlowCount],
    thinned: Collection[Flow],
) -> wire.Report:
    if not isinstance(result := report.result, TapResult):
        return report
    full = (*result.flows, *added)
    flows = [*counts, *(count for count in full if count.flow not in thinned)]
    if others := [count for count in full if count.flow in thinned]:
        flows += _counts(_columns(others, result.start_ns), result.start_ns)
    return report.model_copy(update={"result": result.model_copy(update={"flows": tuple(flows)})})


def _columns(counts: Sequence[FlowCount], start_ns: int) -> dict[str, Any]:
    columns: dict[str, Any] = {name: [*map(attrgetter(name), counts)] for name in _COLUMNS}
    packed = [count.packed_samples for count in counts]
    sizes = np.array([*map(len, packed)], np.int64) // _SAMPLE_BYTES
    samples = np.frombuffer(b"".join(packed), "<u8").reshape(-1, 3)
    rows = _least(samples[:, 0].copy(), sizes[sizes > 0])
    owners, kept = sizes.cumsum().searchsorted(rows, "right"), samples[rows]
    kept[:, 0] = kept[:, 0] * _ODD >> _DIGEST_SHIFT
    kept[:, 1] = kept[:, 1] - np.uint64(start_ns) >> _TIME_SHIFT
    kept[:, 2] = np.array(columns["packets"], np.uint64)[owners] - kept[:, 2]
    # The same byte of all the numbers lies together, so that the zeros compress to nothing.
    columns["samples"] = kept.view(np.uint8).T.tobytes()
    return columns | {"sizes": np.bincount(owners, minlength=len(counts)).tolist()}


def _least(digests: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the rows of each count's least digests. All copies are kept, so none is mismatched."""
    is_kept, starts = np.zeros(len(digests), bool), sizes.cumsum() - sizes
    for _ in range(SAMPLES_KEPT):
        rows = np.flatnonzero(digests == np.minimum.reduceat(digests, starts).repeat(sizes))
        is_kept[rows], digests[rows] = True, np.iinfo(np.uint64).max
    return np.flatnonzero(is_kept)


def _counts(columns: dict[str, Any], start_ns: int) -> Sequence[FlowCount]:
    sizes = np.array(columns.pop("sizes"), np.int64)
    planes = np.frombuffer(columns.pop("samples"), np.uint8).reshape(_SAMPLE_BYTES, -1)
    samples = planes.T.copy().view("<u8")
    samples[:, 1] = (samples[:, 1] << _TIME_SHIFT) + np.uint64(start_ns)
    samples[:, 2] = np.array(columns["packets"], np.uint64).repeat(sizes) - samples[:, 2]
    packed, ends = samples.tobytes(), (sizes.cumsum() * _SAMPLE_BYTES).tolist()
    columns["packed_samples"] = [packed[a:b] for a, b in zip([0, *ends], ends, strict=False)]
    flows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    span = {"start_ns": 0, "end_ns": 0, "frames": 0, "dropped": 0}
    return TapResult.model_validate(span | {"flows": flows}).flows
