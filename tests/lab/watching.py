"""`watch` on real packets, in a lab whose routers have names."""

import json
import subprocess
from contextlib import contextmanager

from tests.commands import WHICHLINK
from tests.lab.labs import running_lab
from tests.networks import network
from whichlink.lab.client import with_admin_tools
from whichlink.lab.experiment import lab_plan

LINE = "me-gw gw-isp1 isp1-isp2 isp2-app"
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


class Watched:
    def __init__(self, lab, net, folder, node="me"):
        self.lab, self.network, self.folder = lab, net, folder
        self.node = node
        self.hosts = folder / "hosts"

    def address(self, node):
        return str(self.network.nodes[node].address)

    def name(self, *targets, pattern="{}"):
        """Name the routers' interfaces and these targets. The file is mounted, so it must stay."""
        ends = (pair for k in self.network.links for pair in zip(k.addresses, k.ends, strict=True))
        routers = [(address, pattern.format(node)) for address, node in ends if node != "app"]
        names = targets or [(self.address("app"), "app")]
        self.hosts.write_text(
            "".join(f"{address} {name}\n" for address, name in (*names, *routers))
        )

    def command(self, *arguments, before=()):
        mounted = 'mount --bind "$0" /etc/hosts && exec "$@"'
        watch = *before, WHICHLINK, "watch", *map(str, arguments)
        return self.lab.client.command_in(
            self.node, ["unshare", "--mount", "sh", "-c", mounted, str(self.hosts), *watch]
        )

    def watch(self, *arguments, status=0, before=()):
        line = self.command(*arguments, before=before)
        done = subprocess.run(line, env=with_admin_tools(), **PIPES)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    @contextmanager
    def watching(self, *arguments):
        line = self.command(*arguments, "--json", "--duration=120")
        with subprocess.Popen(line, env=with_admin_tools(), **PIPES) as process:
            running = Running(process)
            try:
                yield running
            finally:
                self.lab.run(
                    self.node, "sh", "-c", "pkill -INT --newest -f '[w]hichlink watch' || true"
                )
                running.verdict = json.loads(process.communicate()[0])

    def drop(self, node, hook, rule):
        chain = f"chain c {{ type filter hook {hook} priority 0; {rule} drop; }}"
        self.lab.run(node, "nft", f"table inet dropping_{hook} {{ {chain}; }}")


class Running:
    def __init__(self, process):
        self._process, self.said, self.verdict = process, [], None

    def await_line(self, *parts):
        for line in self._process.stderr:
            self.said.append(line)
            if all(part in line for part in parts):
                return line
        raise AssertionError(f"{parts} was never said:\n{''.join(self.said)}")


@contextmanager
def watched(folder, links=LINE, traces_per_s=50, **fields):
    """Without `traces_per_s`, routers keep Linux's limit."""
    plan = lab_plan(network(links).with_fields(**fields), "ttl")
    with running_lab(plan, "--bare") as lab:
        for node in plan.network.nodes if traces_per_s else ():
            lab.run(node, "sysctl", f"net.ipv4.icmp_ratelimit={1000 // traces_per_s}")
        own = Watched(lab, plan.network, folder)
        own.name()
        yield own
