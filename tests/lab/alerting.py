"""Debian's Prometheus and Alertmanager on loopback, with the files from deploy/, and a webhook."""

import json
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlencode

import yaml

from tests.networks import ROOT
from tests.web import get_json

FILES = ROOT / "deploy/prometheus"
PANELS_FOR_MISHAPS = {  # a bad link alone, without --counters, leaves them empty
    "Their causes, by the routers' counters",
    "Ports that Prometheus has counters for",
    "Unknown links, by reason",
    "Selective drops",
    "Mirror problems and agents' troubles",
}


def empty_panels(stack):
    """The titles of the dashboard's panels that have a query without any series."""
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    return {
        panel["title"]
        for panel in panels
        for target in panel["targets"]
        if not stack.query(target["expr"].replace("$link", ".+"))
    }


@contextmanager
def alerting(folder, collector_urls, other_jobs=()):
    """Yields the `alerts` that reach the webhook, and a way to `query` Prometheus."""
    alerts = []

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts.extend(
                json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
            )
            self.send_response(200)
            self.end_headers()

    with ExitStack() as stack:
        webhook = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Webhook))
        threading.Thread(target=webhook.serve_forever).start()
        stack.callback(webhook.shutdown)

        processes = {}

        def start(program, settings, *options):
            with socket.create_server(("127.0.0.1", 0)) as free:
                address = f"127.0.0.1:{free.getsockname()[1]}"
            (file := folder / f"{program}.yml").write_text(yaml.safe_dump(settings))
            command = [program, f"--config.file={file}", f"--web.listen-address={address}"]
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            process = stack.enter_context(subprocess.Popen([*command, *options], stderr=log))
            stack.callback(process.kill)
            processes[program] = process
            return address

        settings = yaml.safe_load((FILES / "alertmanager.yml").read_text())
        settings["route"] |= {"group_wait": "1s", "group_interval": "1s"}
        hook = settings["receivers"][0]["webhook_configs"][0]
        hook["url"] = f"http://127.0.0.1:{webhook.server_port}/"
        options = f"--storage.path={folder}/silences", "--cluster.listen-address="
        manager = start("prometheus-alertmanager", settings, *options)

        settings = yaml.safe_load((FILES / "prometheus.yml").read_text())
        settings["global"] |= {"scrape_interval": "2s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(FILES / "alerts.yml")]
        settings["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [manager]}]
        targets = [url.removeprefix("http://") for url in collector_urls]
        settings["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        settings["scrape_configs"] += other_jobs
        prometheus = start("prometheus", settings, f"--storage.tsdb.path={folder}/series")

        def query(expression):
            url = f"http://{prometheus}/api/v1/query?{urlencode({'query': expression})}"
            return get_json(url)["data"]["result"]

        def remove_targets():
            settings["scrape_configs"][0]["static_configs"] = []
            (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
            processes["prometheus"].send_signal(signal.SIGHUP)

        yield SimpleNamespace(
            alerts=alerts,
            query=query,
            remove_targets=remove_targets,
            url=f"http://{prometheus}",
            manager=f"http://{manager}",
        )
