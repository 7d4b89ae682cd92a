"""Lays `--help` out: long lists go under headings, and Typer's notation becomes words."""

import re
from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

COMMANDS = {
    "Start here": "watch demo examples",
    "Plan": "import plan draw simulate",
    "Run": "collector agent keys config",
    "Ask a collector": "status path incidents explain test maintenance report",
    "Work on saved data, or in a lab": "inspect replay locate lab",
}

_THRESHOLDS = "loss-threshold delay-threshold accept-delay-after link-threshold localizer"
_FILES = {"Reading the network": "edges format encoding"}
_SERVICE = {"Settings and logs": "config check log-level log-format"}

FLAGS = {
    "watch": {
        "Probes": "protocol port ipv4 ipv6 dscp size source interface",
        "How many probes": "max-rate extra-probes interval duration",
        "When a link or a target is bad": f"{_THRESHOLDS} slow",
        "Output": "report fail numeric mmdb json save http",
    },
    "plan": {
        "All methods": "method output targets installed shards solver time-limit",
        **_FILES,
        "Method passive": "faults",
        "Method ttl": "survive probe-cost",
        "Method end-to-end": "alpha",
        "Method source-routed": "max-hops max-cost max-probes allow-return source-route",
        "Method flows": "budget coverage operating-budget utility sampling failure-probability",
    },
    "collector": {
        "The network": "discover network network-command poll shard shards",
        "Targets that run no agent": "target targets-file target-from slow",
        "Agents": "listen key allow-list insecure",
        "Measuring": "interval profile extra-probes tap-sampling demands",
        "When a link is bad": f"{_THRESHOLDS} relearn",
        "The page, the API and the metrics": (
            "http external-url tls-certificate tls-key token-file admin-token-file path-metrics"
        ),
        "Routers' counters": (
            "counters counters-token-file counters-ca-file counters-header counter-name"
        ),
        "Storage": "database database-mib report-hours history-days count-days incident-days",
        **_SERVICE,
    },
    "agent": {
        "Reaching the collector": "name collector join key collector-key plan spool spool-mib",
        "Taps and probes": "interface",
        "Taps": "unwrap name-traffic cores buffer dedicated-mirror",
        "Probers": "source allow max-rate peer second-opinions",
        **_SERVICE,
    },
    "demo": {
        "The experiment": "network method discover fault ipv6 simulate",
        **_FILES,
        "Output": "http stay json",
    },
    "simulate": {
        "The trials": "scenarios faults kinds fault seed",
        "Measuring": "rate interval profile",
        "When a link is bad": _THRESHOLDS,
        "Output": "json",
    },
    "replay": {
        "Reading the captures": "interval unwrap mtu",
        "When a link is bad": _THRESHOLDS,
        "Output": "name-traffic demands json",
    },
    "locate": {
        "Reading the table": "over-time interval encoding",
        "When a link is bad": _THRESHOLDS,
        "Output": "json",
    },
    "up": {
        "The lab": "name ipv6 routing bare",
        "Its routers": "mpls vpn-labels bond gre vrf netem linux-defaults replies spray",
        "What runs in it": "method plan discover profile interval tap-sampling",
        "Its collector": "http admin-token-file",
        **_FILES,
    },
}

_WHOLE_SENTENCE = 200  # characters

_Rows = Mapping[str, tuple[str, str]]


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {
            name: (name, command.get_short_help_str(_WHOLE_SENTENCE))
            for name, command in self.commands.items()
        }
        _write(rows, {} if ctx.parent else COMMANDS, "commands", formatter)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """An argument's metavar has its own brackets and dots, so Typer must add none."""
        return ["[OPTIONS]", *(p.metavar or "" for p in self.params if _is_argument(p))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows: dict[str, tuple[str, str]] = {}
        arguments: list[tuple[str, str]] = []
        for parameter in self.get_params(ctx):
            if ctx.auto_envvar_prefix and isinstance(parameter, TyperOption):
                parameter.show_envvar = False  # one sentence below says it for all
            if _is_argument(parameter):
                arguments.append((parameter.metavar or "", getattr(parameter, "help", "")))
            elif row := parameter.get_help_record(ctx):
                rows[max(parameter.opts, key=len).removeprefix("--")] = _in_words(*row)
        if arguments:
            with formatter.section("Arguments"):
                formatter.write_dl(arguments)
        _write(rows, FLAGS.get(self.name or "", {}), "options", formatter)
        if prefix := ctx.auto_envvar_prefix:
            formatter.write_paragraph()
            formatter.write_text(
                f"Each option is also a variable: --log-level is {prefix}_LOG_LEVEL, and so on."
            )


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _in_words(flag: str, meaning: str) -> tuple[str, str]:
    """
    >>> _in_words("--level <low|high>", "[default: 2.0; 1<=x<=100.0] [x>=0.01]")
    ('--level low|high', '[default: 2; from 1 to 100] [at least 0.01]')
    """
    meaning = re.sub(r"([\d.]+)<=x<=", r"from \1 to ", meaning).replace("x>=", "at least ")
    return re.sub(r"[<>]", "", flag), re.sub(r"(?<= )(\d+)\.0(?=[];])", r"\1", meaning)


def _write(rows: _Rows, headings: Mapping[str, str], noun: str, formatter: Any) -> None:
    left, for_the_rest = dict(rows), f"Other {noun}" if headings else noun.capitalize()
    sections = {
        heading: [left.pop(name) for name in names.split() if name in left]
        for heading, names in headings.items()
    }
    for heading, listed in {**sections, for_the_rest: list(left.values())}.items():
        if listed:
            with formatter.section(heading):
                formatter.write_dl(listed)
