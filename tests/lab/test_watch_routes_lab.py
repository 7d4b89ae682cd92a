"""`watch` where names and routes change, and in a terminal. The packets are real."""

import fcntl
import os
import pty
import select
import struct
import subprocess
import termios
import threading
import time
from contextlib import contextmanager

import pyte
import pytest
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from tests.lab.watching import watched
from whichlink.lab.client import with_admin_tools

pytestmark = pytest.mark.lab

FORK = "me-gw gw-isp isp-a isp-b a-core b-core core-last last-app"


def far_end(own, link):
    return str(own.network.named_links[link].addresses[1])


def test_both_families_are_watched_and_a_name_is_followed_to_its_new_address(tmp_path):
    with watched(tmp_path, "me-gw gw-app gw-new") as own:
        for node in own.network.nodes:
            own.lab.run(
                node, "sysctl", "net.ipv6.conf.all.disable_ipv6=0", "net.ipv6.conf.all.forwarding=1"
            )
        for node, peer, address in (
            ("me", "gw", "1::1"),
            ("gw", "me", "1::2"),
            ("gw", "app", "2::1"),
            ("app", "gw", "2::2"),
        ):
            port = (
                own.lab.run(node, "ip", "route", "get", own.address(peer))
                .split("dev ")[1]
                .split()[0]
            )
            own.lab.run(node, "ip", "address", "add", f"fd00:{address}/64", "dev", port, "nodad")
        own.lab.run("me", "ip", "-6", "route", "add", "default", "via", "fd00:1::2")
        own.lab.run("app", "ip", "-6", "route", "add", "default", "via", "fd00:2::1")
        own.drop("gw", "forward", f"ip daddr {own.address('app')} numgen random mod 100 < 20")
        own.name((own.address("app"), "app"), ("fd00:2::2", "app"))
        with own.watching("app") as watch:
            watch.await_line("app (IPv4): LOSSY", "The link gw--app loses it")
            own.name((own.address("new"), "app"), ("fd00:2::2", "app"))
            watch.await_line("app (IPv4): fine", f"moved from {own.address('app')}")
            watch.await_line("links healthy")
    states = {one["address"]: one["state"] for one in watch.verdict["targets"]}
    assert states == {own.address("new"): "ok", "fd00:2::2": "ok"}
    assert watch.verdict["faults"] == []


def test_two_sites_with_one_address_are_both_mapped_and_the_lossy_ones_link_is_named(tmp_path):
    with watched(tmp_path, "me-gw gw-isp isp-a isp-b a-app b-twin", traces_per_s=None) as own:
        shared = own.address("app")
        own.lab.run("twin", "ip", "address", "add", shared, "dev", "lo")
        own.lab.run("b", "ip", "route", "replace", shared, "via", far_end(own, "b--twin"))
        ways = [word for k in ("isp--a", "isp--b") for word in ("nexthop", "via", far_end(own, k))]
        own.lab.run("isp", "ip", "route", "replace", shared, *ways)
        own.lab.client.inject(["b->twin:loss=20%"])
        with own.watching("app:443") as watch:
            watch.await_line("LOSSY", "The link b--app loses it")
    assert len(watch.verdict["targets"][0]["routes"]) == 2
    assert all("b--app" in line for line in watch.said if "sure" in line)


@pytest.mark.slow  # routers that answer one trace a second may keep it at a group for minutes
def test_a_route_that_flips_is_said_to_and_a_shared_link_is_named(tmp_path):
    with watched(tmp_path, FORK, traces_per_s=None) as own:
        own.lab.client.inject(["core->last:loss=10%"])
        is_over = threading.Event()

        def flip():
            for turn in range(1000):
                way = far_end(own, "isp--a" if turn % 2 else "isp--b")
                own.lab.run("isp", "ip", "route", "replace", own.address("app"), "via", way)
                if is_over.wait(4):
                    return

        (flipping := threading.Thread(target=flip)).start()
        try:
            with own.watching("app") as watch:
                watch.await_line("The link core--last loses it", "Its route is flapping")
        finally:
            is_over.set()
            flipping.join()
    assert all("core--last" in line for line in watch.said if "sure" in line)


class Terminal:
    def __init__(self, descriptor):
        self._descriptor, self.screen = descriptor, pyte.Screen(80, 24)
        self._stream = pyte.ByteStream(self.screen)

    def press(self, keys):
        os.write(self._descriptor, keys.encode())

    def await_screen(self, condition):
        deadline = time.monotonic() + 90
        while True:
            # A picture is written at once, so it is whole when nothing more comes.
            while select.select([self._descriptor], [], [], 0.1)[0]:
                self._stream.feed(os.read(self._descriptor, 1 << 16))
            if condition(text := "\n".join(self.screen.display)):
                return text
            assert time.monotonic() < deadline, text


@contextmanager
def terminal_with(command):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    environment = with_admin_tools() | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    before = termios.tcgetattr(theirs)
    with subprocess.Popen(command, env=environment, start_new_session=True, **ends) as process:
        try:
            yield Terminal(ours), process
            assert termios.tcgetattr(theirs) == before
        finally:
            os.close(ours)  # which ends a process that still writes
    os.close(theirs)


def row_of(text, ttl):
    return next((line for line in text.splitlines() if line.startswith(f"{ttl:2} ")), "")


def sent_to(text, ttl):
    words = row_of(text, ttl).split()
    return int(words[2]) if words[2:] else 0


def test_the_picture_fits_80_by_24_with_long_names_and_obeys_its_keys(tmp_path):
    writer = MMDBWriter()
    owner = {"autonomous_system_number": 64500, "autonomous_system_organization": "Lab"}
    writer.insert_network(IPSet(["198.18.0.4/30"]), owner)
    writer.to_db_file(str(tmp_path / "as.mmdb"))
    with watched(tmp_path) as own:
        own.name(pattern="{}.bundle-ether100.backbone.example.net")
        own.lab.client.inject(["gw->isp1:loss=20%"])
        command = own.command("app", "--duration=120", "--mmdb", tmp_path / "as.mmdb")
        with terminal_with(command) as (terminal, process):
            text = terminal.await_screen(lambda text: "◀ bad link" in text)
            assert text.startswith("app: LOSSY")
            assert "sent  lost  loss   best median  worst jitter" in text
            _, name, sent, lost, loss, *times, _, _, _ = row_of(text, 2).split()
            assert (name, len(times)) == ("isp1.bundle-ether10…", 4)
            assert float(loss.rstrip("%")) == pytest.approx(100 * int(lost) / int(sent), abs=0.1)
            assert "AS64500 isp2.bundle" in row_of(text, 3)

            terminal.press("n")
            terminal.await_screen(lambda text: far_end(own, "gw--isp1") in row_of(text, 2))
            terminal.press("p")
            paused = terminal.await_screen(lambda text: "PAUSED" in text)
            terminal.press("rp")
            terminal.await_screen(
                lambda t: "PAUSED" not in t and 0 < sent_to(t, 1) < sent_to(paused, 1)
            )
            terminal.press("q")
            terminal.await_screen(lambda text: "cannot see the way back" in text)
            assert process.wait(10) == 0
