"""Many paths are measured at once, with the same digests on all, and each keeps its own figures."""

import numpy as np

from whichlink.collector.evidence.passive.counting import segment
from whichlink.model.report import FlowCount

PATHS, PACKETS, SECOND = 60, 50, 10**9


def count(samples, packets):
    packed = np.array(samples, "<i8").tobytes()
    return FlowCount(flow=("a", "b"), since_ns=0, packets=packets, packed_samples=packed)


def test_each_path_has_its_own_loss_and_delay_whatever_its_neighbours_do(monkeypatch):
    monkeypatch.setattr(segment, "_SAMPLES_AT_ONCE", 3000)
    meters, random = segment.SegmentMeters(), np.random.default_rng(0)
    rows, arrived = [meters.row(path) for path in range(PATHS)], [0] * PATHS
    for second in range(6):
        digests, counted, truths = random.integers(2**63, size=PACKETS).tolist(), [], []
        for path in random.permutation(PATHS).tolist():
            is_idle, is_dead = path % 7 == 0, path % 7 == 1 and second >= 3
            lost = set(range(PACKETS)) if is_dead else set(range(20, 20 + path % 4))
            ups, downs = [], []
            for n, digest in enumerate(() if is_idle else digests):
                ups.append(
                    (digest, time_ns := second * SECOND + n * 10**6, second * PACKETS + n + 1)
                )
                if n not in lost:
                    arrived[path] += 1
                    downs.append((digest, time_ns + 1000 + path, arrived[path]))
            up, down = count(sorted(ups), (second + 1) * len(ups)), count(downs, arrived[path])
            counted.append((rows[path], up, down, second * SECOND, (second + 1) * SECOND))
            truths.append(None if is_idle else (PACKETS, len(lost), [1000 + path] * len(downs)))
        spans = meters.update(counted)
        assert [one and (one.sent, one.lost, list(one.delays_ns)) for one in spans] == truths
