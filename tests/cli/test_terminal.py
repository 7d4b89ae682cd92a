"""Text from files reaches no terminal with its escapes."""

import json

import pytest

from tests.commands import whichlink
from whichlink.cli.console import Console
from whichlink.cli.terminal import escaped

CLEAR = "\x1b[2J\x9b2J\u202e"
TABLE = "interval,measurement,sent,lost\n{},a > b,100,50\n"


def has_escapes(done):
    return any(letter in done.stdout + done.stderr for letter in "\x1b\x9b\u202e")


@pytest.mark.parametrize(
    "text", [TABLE.format(f"noon{CLEAR}"), TABLE.replace("lost", f"lost,x{CLEAR}").format(0)]
)
def test_a_table_stays_text(text, tmp_path):
    (file := tmp_path / "table.csv").write_text(text)
    done = whichlink("locate", file)
    assert "\\u001b[2J" in done.stdout + done.stderr
    assert not has_escapes(done)


def test_a_files_name_and_a_scenario_stay_text(tmp_path):
    (file := tmp_path / f"{CLEAR}.yaml").write_text(json.dumps({CLEAR: 1}))
    done = whichlink("lab", "run", "--check", file, status=2)
    assert "\\u001b[2J" in done.stdout + done.stderr
    assert not has_escapes(done)


def test_a_closed_stdout_is_no_error():
    assert whichlink("--version", before=("sh", "-c", '"$@" >&-', "-")).stderr == ""


def test_json_keeps_its_values():
    assert json.loads(escaped(json.dumps(CLEAR, ensure_ascii=False))) == CLEAR


def test_a_console_lets_only_its_own_escapes_through(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    Console().print(CLEAR, style="bold", markup=False, highlight=False)
    assert capsys.readouterr().out == "\x1b[1m\\u001b[2J\\u009b2J\\u202e\x1b[0m\n"
