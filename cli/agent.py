import itertools
import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

import typer

from whichlink.agent import shards
from whichlink.agent.connection import Endpoint, check_address
from whichlink.agent.joining import joined_key
from whichlink.agent.monitor import MonitorSetup
from whichlink.agent.probing.interfaces import Interfaces
from whichlink.agent.probing.settings import OTHER_KINDS, OtherKind, ProbeSettings
from whichlink.agent.runner import run_agent
from whichlink.agent.tap.settings import TapSettings, parse_tunnels
from whichlink.agent.uplink import Identity
from whichlink.cli.configuration import (
    CheckOption,
    ConfigOption,
    LogFormatOption,
    LogLevelOption,
    start_logging,
)
from whichlink.cli.tap_options import NameTrafficOption, UnwrapOption
from whichlink.model.errors import InputError, unknown
from whichlink.model.keys import KeyPair
from whichlink.model.network_file import is_name
from whichlink.model.tokens import JoinToken

log = logging.getLogger(__name__)

Parsed = TypeVar("Parsed")

_LONGEST_NAME = 253


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **limits)


def command(
    context: typer.Context,
    config: ConfigOption = None,
    check: CheckOption = False,
    name: Annotated[
        list[str] | None,
        _option("MONITOR", "The agent's name in the plan or on the map; several may be given."),
    ] = None,
    collector: Annotated[
        list[str] | None,
        _option(
            "ENDPOINT",
            "Such as tcp://HOST:9851; several may be given. {shard} is a shard's number.",
        ),
    ] = None,
    join: Annotated[
        str | None,
        _option("TOKEN", "Make a key, and enrol it with this token from 'whichlink keys token'."),
    ] = None,
    plan: Annotated[
        str | None, _option("NAME", "The plan to work for, if several have this name.")
    ] = None,
    key: Annotated[
        Path | None, _option("FILE", "The agent's .key file, from 'whichlink keys create'.")
    ] = None,
    collector_key: Annotated[
        list[Path] | None,
        _option("FILE", "The collectors' .pub files: one for each, or one for all."),
    ] = None,
    spool: Annotated[
        Path | None,
        _option("FOLDER", "Keep reports here until they are stored; by default, in memory."),
    ] = None,
    spool_mib: Annotated[
        float, _option("N", "The spool's greatest size, for each --name.", min=0.001, max=1 << 20)
    ] = 256,
    interface: Annotated[
        str | None, _option("NAME", "A tap's mirror; or the interface or VRF to probe from.")
    ] = None,
    unwrap: UnwrapOption = None,
    name_traffic: NameTrafficOption = False,
    cores: Annotated[
        int, _option("N", "How many cores a tap parses and counts frames on.", min=1, max=64)
    ] = TapSettings.cores,
    buffer: Annotated[
        int, _option("MIB", "A tap's capture buffer, for each core.", min=1, max=2048)
    ] = TapSettings.buffer_mib,
    dedicated_mirror: Annotated[
        bool,
        typer.Option(
            "--dedicated-mirror",
            help="Only the tap needs this interface's frames, so XDP may drop those not sampled.",
        ),
    ] = False,
    source: Annotated[
        list[str] | None, _option("ADDRESS", "The address to probe from, and to reflect on.")
    ] = None,
    allow: Annotated[
        list[str] | None,
        _option("PREFIX,...", "Send only to these prefixes; by default, the private ones."),
    ] = None,
    max_rate: Annotated[
        float, _option("N", "The most probes that the agent sends in a second.", min=0.01, max=1e6)
    ] = ProbeSettings.max_rate,
    peer: Annotated[
        list[str] | None,
        _option("PREFIX,...", "Also reflect probes from these, beside the plan's hosts."),
    ] = None,
    second_opinions: Annotated[
        list[str] | None,
        _option(
            "KIND,...", f"Other probes to allow: {', '.join(OTHER_KINDS)} or none; by default all."
        ),
    ] = None,
    log_level: LogLevelOption = "info",
    log_format: LogFormatOption = "text",
) -> None:
    """Send probes or read a mirror port, and report to a collector.

    Example: whichlink agent --name ams --collector tcp://127.0.0.1:9851

    Example: whichlink agent --join TOKEN --collector tcp://collector:9851

    Example: whichlink agent --config /etc/whichlink/agent.yaml
    """
    start_logging(log_level, log_format)
    shared: dict[str, Any] = {"plan": plan, "key": key, "interface": interface, "source": source}
    shared |= {"allow": allow, "peer": peer, "max_rate": max_rate}
    shared["second_opinions"] = second_opinions
    listed: list[dict[str, Any]] = [{"name": name}] if name else context.meta.get("monitors", [])
    token = None if join is None else JoinToken.parse(join)
    collectors = collector or (token.collectors if token else ())
    if token and not listed:
        listed = [{"name": [_own_address(_probing(shared), shards.first_of(collectors), check)]}]
    monitors = [shared | own | {"name": one} for own in listed for one in own.get("name") or [None]]
    if not monitors or not all(monitor["name"] for monitor in monitors):
        raise InputError("give --name, or in the --config file a 'name' for each of 'monitors'")
    if len({(monitor["name"], monitor["plan"]) for monitor in monitors}) < len(monitors):
        raise InputError("a --name is given twice")
    interfaces = [monitor["interface"] for monitor in monitors]
    if dedicated_mirror and not (all(interfaces) and len(set(interfaces)) == len(interfaces)):
        # Or else a collector could choose the interface whose frames are dropped.
        raise InputError("--dedicated-mirror needs an --interface of its own for each --name")
    endpoints = _endpoints(collectors, collector_key or [])
    if token:
        if collector_key:
            raise InputError("give --join or --collector-key; the token holds the collector's key")
        endpoints = [replace(one, key=token.collector_key) for one in endpoints]
    setups = [
        MonitorSetup(
            identity=_joining(own) if token else _identity(own, endpoints),
            collectors=endpoints,
            tapping=TapSettings(
                own["interface"],
                parse_tunnels(unwrap),
                cores,
                buffer,
                name_traffic,
                dedicated_mirror,
            ),
            probing=_probing(own),
            spool=spool and spool / _file_name(own["name"], own["plan"], ".spool"),
            spool_bytes=int(spool_mib * 2**20),
            waits=True,
        )
        for own in monitors
    ]
    if check:
        print("The agent's settings are sound.")
        return
    for place, own in enumerate(monitors) if token else ():
        path = own["key"] or (spool or _state_folder()) / _file_name(own["name"], None, ".key")
        assert token
        pair = joined_key(token, own["name"], shards.first_of(collectors), Path(path))
        setups[place] = replace(setups[place], identity=Identity(own["name"], own["plan"], pair))
    run_agent(setups)


def _own_address(probing: ProbeSettings, collectors: Sequence[str], check: bool) -> str:
    """Return the address that reaches the collector. A booting host may have none yet."""
    problem = "this host has no address to go by; give --name"
    for attempt in itertools.count():
        if host := Interfaces().host(probing, collectors):
            break
        if check:
            raise InputError(problem)
        if not attempt:
            log.warning("%s; still trying", problem)
        time.sleep(1)
    assert host
    return host.address


def _joining(own: dict[str, Any]) -> Identity:
    if not is_name(own["name"]) or len(own["name"].encode()) > _LONGEST_NAME:
        raise InputError(f"--name: use up to {_LONGEST_NAME} bytes, and no control characters")
    return Identity(own["name"], own["plan"], None)


def _state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "whichlink")


def _endpoints(addresses: Sequence[str], key_files: Sequence[Path]) -> list[Endpoint]:
    if not addresses or len(set(addresses)) < len(addresses):
        raise InputError("give --collector, once for each collector")
    for address in shards.first_of(addresses):
        check_address(address)
    if len(key_files) not in (0, 1, len(addresses)):
        raise InputError("give one --collector-key for all collectors, or one for each")
    keys = [KeyPair.load(path, needs_secret=False) for path in key_files]
    return [Endpoint(one, keys[n % len(keys)] if keys else None) for n, one in enumerate(addresses)]


def _identity(own: dict[str, Any], endpoints: Sequence[Endpoint]) -> Identity:
    if bool(own["key"]) != bool(endpoints[0].key):
        raise InputError("--key and --collector-key go together")
    key = KeyPair.load(Path(own["key"]), needs_secret=True) if own["key"] else None
    return Identity(own["name"], own["plan"], key)


def _probing(own: dict[str, Any]) -> ProbeSettings:
    return ProbeSettings(
        allowed=_parse_all("--allow", ip_network, own["allow"]) or ProbeSettings.allowed,
        max_rate=own["max_rate"],
        sources=_parse_all("--source", ip_address, own["source"]),
        interface=own["interface"],
        peers=_parse_all("--peer", ip_network, own["peer"]),
        second_opinions=_other_kinds(own["second_opinions"]),
    )


def _other_kinds(texts: list[str] | None) -> tuple[OtherKind, ...]:
    names = _parse_all("--second-opinions", str, texts) or OTHER_KINDS
    for name in (name for name in names if name not in OTHER_KINDS and names != ("none",)):
        raise InputError(f"--second-opinions: {unknown('kind', name, OTHER_KINDS)}")
    return tuple(kind for kind in OTHER_KINDS if kind in names)


def _file_name(monitor: str, plan: str | None, suffix: str) -> str:
    return "@".join(quote(part, safe="") for part in (monitor, plan) if part) + suffix


def _parse_all(
    option: str, parse: Callable[[str], Parsed], texts: list[str] | None
) -> tuple[Parsed, ...]:
    try:
        return tuple(parse(part.strip()) for text in texts or () for part in text.split(","))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
