"""Starts, stops and stalls the collector and the agents of a lab."""

import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from whichlink.lab import control, namespaces, stepped
from whichlink.lab.events.deployment import Deployment, deployment_of
from whichlink.lab.events.faults import ClockStep, Partition
from whichlink.lab.layout import Layout
from whichlink.lab.management import ManagementNetwork
from whichlink.lab.protocols import database_command
from whichlink.lab.renaming import renamed_plan
from whichlink.model.keys import AllowList, KeyPair, token_hash
from whichlink.model.tokens import JoinToken

FILES = Path("/run/whichlink")
PLAN = f"{FILES}/plan.json"

_COLLECTOR, _BEFORE_COLLECTOR = f"{FILES}/collector.sock", f"{FILES}/management.sock"
_DISK, _DISK_MIB = FILES / "disk", 256
_KEY, _ALLOW_LIST, _TOKEN_S = FILES / "collector.key", FILES / "agents.json", 30 * 86400
_AGENT_FLAGS = "--buffer=8", "--max-rate=20000"


class Processes:
    """The collector and the agents. In a scenario, they store data on a small disk of their own."""

    def __init__(self, layout: Layout, options: control.Options, http_fd: int) -> None:
        self._layout, self._options, self._http_fd = layout, options, http_fd
        self._collector: subprocess.Popen[bytes] | None = None
        self._agents: dict[str, subprocess.Popen[bytes]] = {}
        self.management: ManagementNetwork | None = None
        self._token = _make_token() if options.discovers else None
        self._wanted = deployment_of(layout.plan, ())
        self._deployed: Deployment | None = None
        self._plan_file = PLAN  # that the running collector has read
        self._stepped: set[str | None] = set()  # the sites whose clocks step; None is the collector
        if script := options.script:
            self._stepped = {one.agent for one in script.events if isinstance(one, ClockStep)}
            _DISK.mkdir()
            namespaces.run("mount", "-t", "tmpfs", "-o", f"size={_DISK_MIB}m", "disk", str(_DISK))
            if any(isinstance(event, Partition) for event in script.events):
                self.management = ManagementNetwork(_BEFORE_COLLECTOR, _COLLECTOR)

    @property
    def agent_ids(self) -> dict[str, int]:
        return {name: agent.pid for name, agent in self._agents.items() if agent.poll() is None}

    def start(self) -> None:
        self._deployed = Deployment(has_collector=False)
        self.follow(self._wanted)

    def follow(self, wanted: Deployment) -> None:
        """Make the processes be as wanted, or note that for their start."""
        self._wanted = wanted
        if not (before := self._deployed):
            return
        self._deployed = wanted
        for site in self._stepped:
            stepped.set_clock(_clock_file(site), wanted.clock_errors_s[site])
        if wanted.is_disk_full != before.is_disk_full:
            self._fill_disk(wanted.is_disk_full)
        if self.management:
            self.management.cut(wanted.is_partitioned)
        self._follow_collector(before, wanted)
        self._follow_agents(before, wanted)

    def _follow_collector(self, before: Deployment, wanted: Deployment) -> None:
        if (wanted.new_names, wanted.plan_name) != (before.new_names, before.plan_name):
            plan = renamed_plan(self._layout.plan, wanted.new_names)
            for file in {self._plan_file, _plan_file(wanted)}:
                plan.save(file)
        if wanted.has_collector != before.has_collector:
            _kill(self._collector)
            self._collector = self._start_collector() if wanted.has_collector else None
        elif self._collector and wanted.new_names != before.new_names:
            self._collector.send_signal(signal.SIGHUP)
        for name in wanted.revoked - before.revoked:
            with AllowList.locked(_ALLOW_LIST) as current:
                kept = {key: own for key, own in current.monitors.items() if own != name}
                current.with_fields(monitors=kept).save(_ALLOW_LIST)

    def _follow_agents(self, before: Deployment, wanted: Deployment) -> None:
        for site, name in before.agents.items():
            if wanted.agents.get(site) != name:
                _kill(self._agents.pop(site))
        for site, name in wanted.agents.items():
            if site not in self._agents:
                with namespaces.inside(self._layout.namespace_of(site)):
                    flags = self._agent_flags(site, name)
                    self._agents[site] = spawn("agents", *self._program(site), "agent", *flags)
        for site in (wanted.stalled ^ before.stalled) & self._agents.keys():
            is_stalled = site in wanted.stalled
            self._agents[site].send_signal(signal.SIGSTOP if is_stalled else signal.SIGCONT)

    def _start_collector(self) -> subprocess.Popen[bytes]:
        self._plan_file = _plan_file(self._wanted)
        discovering = "--discover", f"--key={_KEY}", f"--allow-list={_ALLOW_LIST}"
        plan = discovering if self._token else (self._plan_file,)
        arguments = *self._program(None), "collector", *plan, *self._collector_flags()
        return spawn("collector", *arguments, pass_fds=[self._http_fd])

    def _program(self, site: str | None) -> tuple[str, ...]:
        if site in self._stepped:
            return stepped.__name__, str(_clock_file(site))
        return ("whichlink",)

    def _fill_disk(self, is_full: bool) -> None:
        """The disk is in memory, so it is shrunk to what it holds and not written full."""
        if is_full:
            # A file that has just been cut short would otherwise leave room.
            used = sum(file.stat().st_blocks * 512 for file in _DISK.rglob("*"))
            size = f"size={used + (1 << 20)}"
        else:
            size = f"size={_DISK_MIB}m"
        namespaces.run("mount", "-o", f"remount,{size}", str(_DISK))
        (filler := _DISK / "filler").unlink(missing_ok=True)
        with suppress(OSError), filler.open("wb", buffering=0) as file:
            while is_full:
                file.write(bytes(4096))

    def _collector_flags(self) -> Iterator[str]:
        options, layout = self._options, self._layout
        yield from (f"--interval={options.interval_s}", *options.collector_flags)
        yield from (f"--listen=ipc://{_COLLECTOR}", f"--http=fd:{self._http_fd}")
        judges_links = layout.plan.traits.judges_links
        yield "--path-metrics" if judges_links else f"--demands={FILES}/demands.yaml"
        if options.script:
            yield f"--database={_DISK}/collector.db"
        if (command := database_command(options.routing)) and not options.discovers:
            on_a_router = namespaces.on_router(next(iter(layout.routers.values())))
            yield f"--network-command={shlex.join([*on_a_router, *command])}"
            yield f"--poll={options.interval_s / 2}"

    def _agent_flags(self, site: str, name: str) -> Iterator[str]:
        path = _BEFORE_COLLECTOR if self.management else _COLLECTOR
        yield from (f"--name={name}", f"--collector=ipc://{path}", *_AGENT_FLAGS)
        if self._token:
            address = self._layout.network.nodes[site].address
            yield from (
                f"--join={self._token}",
                f"--source={address}",
                f"--key={FILES}/{address if name == site else name}.key",
            )
        if script := self._options.script:
            yield f"--spool={_DISK}/spools"
            own = script.agents.get(site, control.AgentOptions())
            yield from (f"--allow={prefix}" for prefix in own.allow)
            yield f"--second-opinions={','.join(own.second_opinions) or 'none'}"
            if own.interface:
                yield f"--interface={self._layout.strands_named(own.interface)[0].sender.interface}"


def _plan_file(deployment: Deployment) -> str:
    return f"{FILES}/{deployment.plan_name}.json"


def _clock_file(site: str | None) -> Path:
    return FILES / f"{(site or '').encode().hex()}.clock"


def _make_token() -> str:
    (collector := KeyPair.create()).save_secret(_KEY)
    token = JoinToken(KeyPair.create(), collector, int(time.time() + _TOKEN_S))
    AllowList(monitors={}, tokens={token_hash(token.key.public): token.expires_at}).save(
        _ALLOW_LIST
    )
    return token.to_text()


def spawn(log: str, module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    with (FILES / f"{log}.log").open("a") as file:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
        return subprocess.Popen([sys.executable, "-m", module, *arguments], **streams | options)


def _kill(process: subprocess.Popen[bytes] | None) -> None:
    if process:
        process.kill()
        process.wait()
