"""How often real round trips put a link in alarm, and how many of their labelled rises are caught.

    python benchmarks/round_trips.py FOLDER

FOLDER holds the labelled RIPE Atlas series of WenqinSHAO/rtt, as .csv or .csv.gz. Each becomes one
route of one link, and goes through `whichlink locate --over-time --interval 240`. A failed
measurement is a missing report.
"""

import gzip
import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

WHICHLINK = Path(sys.executable).with_name("whichlink")


def series(path: Path) -> tuple[list[float], list[int]]:
    """Return the round trips in milliseconds, and the places of the labelled changes."""
    text = gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()
    rows = [line.split(";") for line in text.splitlines()[1:]]
    return [float(row[1]) for row in rows], [n for n, row in enumerate(rows) if row[2] == "1"]


def rises(rtts: list[float], changes: list[int]) -> list[int]:
    """A rise is a change of 10 ms or more, with 20 samples before it and 5 after it."""
    found = []
    for (before, at), (_, after) in pairwise(pairwise([0, *changes, len(rtts)])):
        old, new = rtts[max(0, at - 15) : at], rtts[at : min(after, at + 15)]
        old, new = ([ms for ms in part if ms > 0] for part in (old, new))
        if (
            at - before >= 20
            and after - at >= 5
            and old
            and new
            and median(new) - median(old) >= 10
        ):
            found.append(at)
    return found


def alarms(rtts: list[float]) -> list[bool]:
    rows = (f"{n},a > b,1,0,{ms}" if ms > 0 else f"{n},a > b,,," for n, ms in enumerate(rtts))
    with TemporaryDirectory() as folder:
        table = Path(folder, "series.csv")
        table.write_text("\n".join(("interval,measurement,sent,lost,delay_ms", *rows)))
        command = WHICHLINK, "locate", table, "--over-time", "--interval", "240", "--json"
        lines = subprocess.check_output(command, text=True).splitlines()
    return [bool(json.loads(line)["faults"]) for line in lines]


def main(folder: Path) -> None:
    totals = [0, 0, 0, 0]
    for path in sorted(folder.glob("*.csv*")):
        rtts, changes = series(path)
        in_alarm, own = alarms(rtts), rises(rtts, changes)
        caught = sum(any(in_alarm[at - 1 : at + 6]) for at in own)
        row = sum(in_alarm), len(rtts), caught, len(own)
        totals = [total + one for total, one in zip(totals, row, strict=True)]
        print(f"{path.name}: in alarm {row[0] / row[1]:.2%}; {caught} of {len(own)} rises caught")
    alarmed, samples, caught, labelled = totals
    print(
        f"all {samples:,} samples: in alarm {alarmed / samples:.2%}; {caught} of {labelled} caught"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
