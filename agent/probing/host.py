"""The part of a prober's shell that does not depend on its method."""

from collections.abc import Callable, Iterable

from whichlink.agent.probing import sockets
from whichlink.agent.probing.checks import Checks
from whichlink.agent.probing.ledger import Ledger
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.second_opinions import TRY_AGAIN_AFTER
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.troubles import Troubles
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address

MAX_WAIT_S = 0.1  # the kernel stamps a reply as it arrives, so reading it later loses nothing

_NO_ROUTE_HERE = sockets.IcmpError("unreachable", "")


class ProbingHost:
    def __init__(self, settings: ProbeSettings, troubles: Troubles) -> None:
        self._settings, self._troubles, self._checks = settings, troubles, Checks(settings)
        self._intervals = 0

    def _attempt(self, name: str, ledger: Ledger, probe: Probe, send: Callable[[], int]) -> None:
        """Send a probe of the named stream. If this host fails at that, the probe is not lost."""
        try:
            code = send()
        except (OSError, WhichlinkError) as error:
            ledger.cancel(probe)
            self._troubles.failed_open(name, error)
            return
        if code == sockets.NO_WAY:
            ledger.bounced(probe, _NO_ROUTE_HERE)
        elif code:
            ledger.cancel(probe)
            # Failing at the others only leaves the stream without a second opinion or a full size.
            if probe.purpose in ("count", "near"):
                self._troubles.failed_send(name, code)

    def _look_up_mtus(self, first_hops: Iterable[tuple[Ledger, Address]], is_new: bool) -> None:
        """Do this after a new task, and after each interval, since an MTU can change."""
        self._intervals += not is_new
        is_due = not is_new and self._intervals % TRY_AGAIN_AFTER == 0
        for ledger, address in first_hops:
            if is_due or not ledger.sizes.knows_mtu:
                ledger.sizes.set_mtu(sockets.route_mtu(self._settings, address))
