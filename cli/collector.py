import logging
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from whichlink.cli.configuration import (
    CheckOption,
    ConfigOption,
    LogFormatOption,
    LogLevelOption,
    start_logging,
)
from whichlink.cli.judging_options import (
    DEFAULT_ACCEPT,
    DEFAULT_DELAY,
    DEFAULT_LOSS,
    DEFAULT_SLOW,
    AcceptDelayOption,
    DelayOption,
    DemandsOption,
    ExtraProbesOption,
    IntervalOption,
    LinkThresholdOption,
    LocalizerOption,
    LossOption,
    ProfileOption,
    SlowOption,
    TapSamplingOption,
    check_demands_option,
    make_settings,
    parse_slow,
    parse_tap_sampling,
)
from whichlink.cli.tokens import read_token
from whichlink.collector.discovering import DISCOVERED
from whichlink.collector.endpoints import DEFAULT_HTTP, DEFAULT_LISTEN, check_http_address, is_local
from whichlink.collector.export.web.server import WebOptions
from whichlink.collector.intake.counters.names import parse_counter_name
from whichlink.collector.intake.counters.poller import Prometheus, parse_header
from whichlink.collector.intake.http import HttpServer
from whichlink.collector.intake.listener import Keys
from whichlink.collector.server import Setup, followers_of, run_collector
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention
from whichlink.collector.targets.specs import Targets
from whichlink.collector.topology.follower import Sources
from whichlink.model.errors import InputError
from whichlink.model.keys import AllowList, KeyPair
from whichlink.model.plan import Plan
from whichlink.model.wire import MOST_SHARDS

log = logging.getLogger(__name__)

_SEARCH_SHARE = 0.2  # of an interval
_LEAST_SEARCH_S = 1.0


def _option(metavar: str, meaning: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=meaning, **limits)


def command(
    plans: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="PLAN...",
            help="Files from 'whichlink plan'. Each plan is named after its file.",
        ),
    ] = None,
    discover: Annotated[
        bool, typer.Option("--discover", help="Take no plan: the agents find the network.")
    ] = False,
    target: Annotated[
        list[str] | None,
        _option("HOST[:PORT]", "With --discover: also watch this address, which runs no agent."),
    ] = None,
    targets_file: Annotated[
        Path | None, _option("FILE", "A list of such targets, which is read anew if it changes.")
    ] = None,
    target_from: Annotated[
        str | None,
        _option("LABEL=VALUE", "Only the agents with this label in --network watch the targets."),
    ] = None,
    slow: SlowOption = DEFAULT_SLOW,
    shard: Annotated[
        int | None, _option("NUMBER", "Judge only this shard's links; the first is 0.", min=0)
    ] = None,
    shards: Annotated[
        int | None, _option("N", "With --discover: the number of shards.", min=2, max=MOST_SHARDS)
    ] = None,
    config: ConfigOption = None,
    check: CheckOption = False,
    listen: Annotated[str, _option("ENDPOINT", "Where agents connect.")] = DEFAULT_LISTEN,
    key: Annotated[
        Path | None, _option("FILE", "The collector's .key file, from 'whichlink keys create'.")
    ] = None,
    allow_list: Annotated[
        Path | None, _option("FILE", "The list of agents' keys, which is read anew if it changes.")
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow --listen beyond loopback without keys.")
    ] = False,
    http: Annotated[
        str, _option("HOST:PORT", "Where to serve the page, the API and /metrics.")
    ] = DEFAULT_HTTP,
    external_url: Annotated[
        str | None, _option("URL", "The page's address, as alerts are to link to it.")
    ] = None,
    tls_certificate: Annotated[
        Path | None, _option("FILE", "Serve HTTPS with this certificate, in PEM.")
    ] = None,
    tls_key: Annotated[
        Path | None, _option("FILE", "The certificate's key, unless its file holds that too.")
    ] = None,
    token_file: Annotated[Path | None, _option("FILE", "Ask HTTP clients for this token.")] = None,
    admin_token_file: Annotated[
        Path | None, _option("FILE", "Allow 'test' and 'maintenance' to those who have this token.")
    ] = None,
    interval: IntervalOption = Settings.interval_s,
    loss_threshold: LossOption = DEFAULT_LOSS,
    delay_threshold: DelayOption = DEFAULT_DELAY,
    accept_delay_after: AcceptDelayOption = DEFAULT_ACCEPT,
    link_threshold: LinkThresholdOption = None,
    localizer: LocalizerOption = Settings.localizer,
    profile: ProfileOption = None,
    extra_probes: ExtraProbesOption = True,
    tap_sampling: TapSamplingOption = "auto",
    network: Annotated[
        list[Path] | None,
        _option(
            "FILE", "Plan anew when this network file changes. With --discover, take only names."
        ),
    ] = None,
    network_command: Annotated[
        str | None, _option("COMMAND", "Follow the routing database that this command prints.")
    ] = None,
    poll: Annotated[
        float, _option("SECONDS", "How often to look at that file or command.", min=0.1, max=86400)
    ] = Sources.poll_s,
    counters: Annotated[
        str | None, _option("URL", "The Prometheus that has the routers' port counters.")
    ] = None,
    counters_token_file: Annotated[
        Path | None, _option("FILE", "A bearer token for that Prometheus.")
    ] = None,
    counters_ca_file: Annotated[
        Path | None, _option("FILE", "The certificate to trust for its HTTPS.")
    ] = None,
    counters_header: Annotated[
        list[str] | None,
        _option("NAME:VALUE", "A further header for its queries, such as Mimir's X-Scope-OrgID."),
    ] = None,
    counter_name: Annotated[
        list[str] | None,
        _option("ROLE=METRIC", "A further name for a counter, such as in_errors=port_crc_total."),
    ] = None,
    database: Annotated[
        Path | None, _option("FILE", "An SQLite file. Without one, a restart forgets everything.")
    ] = None,
    database_mib: Annotated[
        int, _option("N", "The most that the database may grow to.", min=1, max=1 << 21)
    ] = Retention.most_bytes >> 20,
    report_hours: Annotated[
        float, _option("N", "How long reports are kept.", min=0.1)
    ] = Retention.reports_s / 3600,
    history_days: Annotated[
        float, _option("N", "How long links' figures are kept.", min=0)
    ] = Retention.history_s / 86400,
    count_days: Annotated[
        float, _option("N", "How long the pairs' counts are kept, by the hour.", min=0)
    ] = Retention.counts_s / 86400,
    incident_days: Annotated[
        float, _option("N", "How long incidents are kept.", min=1)
    ] = Retention.incidents_s / 86400,
    relearn: Annotated[
        bool, typer.Option("--relearn", help="Forget the usual delays, and learn them anew.")
    ] = False,
    path_metrics: Annotated[
        bool, typer.Option("--path-metrics", help="Export each measurement's figures too.")
    ] = False,
    demands: DemandsOption = None,
    log_level: LogLevelOption = "info",
    log_format: LogFormatOption = "text",
) -> None:
    """Hand out tasks, name bad links, and serve metrics and a web page.

    Example: whichlink collector plan.json --interval 5 --loss-threshold 0.5%

    Example: whichlink collector --discover --key collector.key --allow-list agents.json

    Example: whichlink collector --config /etc/whichlink/collector.yaml
    """
    start_logging(log_level, log_format)
    settings = make_settings(
        interval,
        loss_threshold,
        delay_threshold,
        link_threshold,
        localizer,
        profile,
        accept_delay_after,
    )
    settings = replace(
        settings,
        search_s=max(_LEAST_SEARCH_S, _SEARCH_SHARE * interval / len(settings.profiles)),
        path_figures=path_metrics,
        shard=shard,
        slow_ms=parse_slow(slow),
        extra_probes=extra_probes,
        tap_sampling=parse_tap_sampling(tap_sampling),
    )
    check_http_address(http)
    if discover and (plans or demands):
        raise InputError(f"--discover goes without {'a PLAN' if plans else '--demands'}")
    targets = _targets(target or [], targets_file, target_from, bool(network or network_command))
    if targets and (shards or not discover):
        raise InputError("targets go with --discover, and without --shards")
    keys = _keys(listen, key, allow_list, insecure, may_be_new=discover)
    files = {} if discover else _by_name(plans or [])
    loaded = {name: Plan.load(path) for name, path in files.items()}
    _check_shards(settings, shards, discover, loaded)
    if discover:
        settings.check_views([])
    else:
        settings.check_methods(*loaded.values())
        check_demands_option(demands, *loaded.values())
    followed = tuple(network or ()), _words(network_command), poll
    sources = {name: Sources(path, *followed) for name, path in files.items()}
    if discover:
        sources[DISCOVERED] = Sources(None, *followed)
    tokens = read_token(token_file), read_token(admin_token_file)
    setup = Setup(
        plans=loaded,
        sources=sources,
        settings=settings,
        listen=listen,
        keys=keys,
        web=WebOptions(http, external_url, tls_certificate, tls_key, *tokens),
        database=database,
        retention=Retention(
            reports_s=report_hours * 3600,
            history_s=history_days * 86400,
            incidents_s=incident_days * 86400,
            most_bytes=database_mib << 20,
            counts_s=count_days * 86400,
        ),
        relearn=relearn,
        demands=demands,
        shards=shards,
        targets=targets,
        counters=_prometheus(
            counters,
            counters_token_file,
            counters_ca_file,
            counter_name or [],
            counters_header or [],
        ),
    )
    if not check:
        run_collector(setup)
        return
    for warning in settings.unknown_links(*loaded.values()) if loaded else ():
        log.warning("%s", warning)
    for follower in followers_of(setup).values():
        if problem := follower.poll().problem:
            raise InputError(problem)
    print("The collector's settings are sound.")


def _targets(
    texts: list[str], file: Path | None, label: str | None, has_a_network: bool
) -> Targets | None:
    if not texts and not file:
        if label:
            raise InputError("--target-from needs --target or --targets-file")
        return None
    if label is None:
        targets = Targets(tuple(texts), file)
    else:
        key, equals, value = label.partition("=")
        if not (key and equals):
            raise InputError(f"--target-from {label!r}: expected LABEL=VALUE")
        if not has_a_network:
            raise InputError("--target-from needs --network, in which the agents have their labels")
        targets = Targets(tuple(texts), file, (key, value))
    targets.specs()
    return targets


def _keys(
    listen: str, key: Path | None, allow_list: Path | None, insecure: bool, may_be_new: bool
) -> Keys | None:
    is_exposed = not is_local(listen)
    if key and allow_list:
        if allow_list.exists() or not may_be_new:
            AllowList.load(allow_list)
        return Keys(KeyPair.load(key, needs_secret=True), allow_list)
    if key or allow_list:
        raise InputError("--key and --allow-list go together")
    if is_exposed and not insecure:
        raise InputError(
            f"--listen {listen}: anyone who can reach it could pose as an agent; give --key and "
            "--allow-list (see 'whichlink keys'), or add --insecure on a network that you trust"
        )
    return None


def _check_shards(
    settings: Settings, shards: int | None, discover: bool, plans: dict[str, Plan]
) -> None:
    if shards and not discover:
        raise InputError(
            "--shards goes with --discover; a plan gets its shards from 'plan --shards'"
        )
    for count in [shards or 0] if discover else [len(one.shards or ()) for one in plans.values()]:
        if count and settings.shard is None:
            raise InputError(
                f"say which of the {count} shards this is, with --shard 0 to {count - 1}"
            )
        settings.check_shard(count)


def _prometheus(
    url: str | None,
    token_file: Path | None,
    ca_file: Path | None,
    names: list[str],
    headers: list[str],
) -> Prometheus | None:
    if url is None:
        if token_file or ca_file or names or headers:
            raise InputError(
                "--counters-token-file, --counters-ca-file, --counters-header and --counter-name "
                "need --counters"
            )
        return None
    server = HttpServer(url, ca_file, "http://127.0.0.1:9090")
    prometheus = Prometheus(
        server, token_file, tuple(map(parse_counter_name, names)), tuple(map(parse_header, headers))
    )
    prometheus.token()
    return prometheus


def _by_name(plans: list[Path]) -> dict[str, Path]:
    if not plans:
        raise InputError("give a PLAN, or 'plans' in the --config file, or --discover")
    if len(named := {path.stem: path for path in plans}) < len(plans):
        raise InputError("two plans have the same file name, by which agents and metrics know them")
    return named


def _words(command: str | None) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(command or ""))
    except ValueError as error:
        raise InputError(f"--network-command: {error}") from None
