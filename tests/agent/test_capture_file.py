import gzip

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.captures import pcap, pcapng
from whichlink.agent.tap import capture_file
from whichlink.agent.tap.capture_file import CaptureFile
from whichlink.agent.tap.intake import Intake
from whichlink.model import InputError

RECORDS = [(1_700_000_000 * 10**9 + n * 1000, bytes([n]) * (20 + 7 * n)) for n in range(12)]
FILES = {
    "pcap": pcap(RECORDS),
    "big-endian microseconds": pcap(RECORDS, ">", nanoseconds=False),
    "pcapng": pcapng(RECORDS),
    "two sections": pcapng(RECORDS[:5], ">") + pcapng(RECORDS[5:]),
    "gzipped": gzip.compress(pcapng(RECORDS), mtime=0),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(capture_file, "_CHUNK_BYTES", 100)

    def read(data):
        (tmp_path / "file").write_bytes(data)
        file, records = CaptureFile(tmp_path / "file"), []
        for batch in file.batches():
            Intake(bytes(16)).packets(batch)
            for start, length, time_ns in zip(
                batch.starts, batch.lengths, batch.times_ns, strict=True
            ):
                records.append((time_ns, batch.buffer[start : start + length].tobytes()))
        return records, file

    return read


@pytest.mark.parametrize("name", FILES)
def test_formats(read, name):
    records, file = read(FILES[name])
    assert (records, file.problem, file.dropped) == (RECORDS, None, 0)


@pytest.mark.parametrize(
    ("name", "cut", "whole"), [("pcap", 1, 11), ("pcapng", 50, 11), ("gzipped", 3, 12)]
)
def test_a_file_cut_short_gives_its_whole_frames_and_says_so(read, name, cut, whole):
    records, file = read(FILES[name][:-cut])
    assert records == RECORDS[:whole]
    assert "cut short" in file.problem


def test_a_tail_of_zeros_is_damage_and_not_frames(read):
    records, file = read(FILES["pcap"] + bytes(500))
    assert (records, file.problem) == (
        RECORDS,
        f"the file is damaged at byte {len(FILES['pcap']):,}",
    )


def test_the_writers_drops_are_read(read):
    assert read(pcapng(RECORDS, dropped=41))[1].dropped == 41


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "it is empty"), (b"nodes: []", "it begins b'nodes")]
)
def test_other_files_are_refused(read, data, message):
    with pytest.raises(InputError, match=f"file: not a pcap or pcapng file: {message}"):
        read(data)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 400), st.binary(min_size=1, max_size=6))
@pytest.mark.parametrize("name", FILES)
def test_damaged_files_are_read_or_refused(read, name, at, garbage):
    data = FILES[name]
    try:
        outcome = len(read(data[:at] + garbage + data[at + len(garbage) :])[0]) < 100
    except InputError as error:
        outcome = "file: " in str(error)
    assert outcome
