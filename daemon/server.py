"""The daemon's loop: each turn handles what has happened, decides, writes that down, and only then acts and answers."""

import math
import signal
from collections.abc import Awaitable

from simsched.hardware.process_context import others_share_mounts

from .handlers.routing import serve
from .network.gate import Endpoint, Gate
from .services import Services
from .startup.own_folder import clear_folder, has_supervisor

LONGEST_RECOVERY = 30.0  # seconds
LONGEST_IDLE = 30.0  # seconds, for a daemon that would otherwise keep a container or an allocation in being


class Server:
    def __init__(self, daemon: Services, listen: str | None, was_killed: bool) -> None:
        """Take on the stored batches, and then take requests."""
        self._daemon = daemon
        self._is_on_purpose = daemon.ownership.context.on_purpose
        self._was_busy = True
        loop = daemon.loop
        daemon.ownership.recover(was_killed)
        loop.after("recovery", LONGEST_RECOVERY)
        while daemon.launcher.link.awaits_greeting and loop.is_set("recovery"):
            loop.turn()  # so that the first answer already tells what happened while no daemon ran
        loop.at("recovery", math.inf)
        self._gate = Gate(loop, daemon.folder, listen, self._serve)
        daemon.address = self._gate.address
        signal.set_wakeup_fd(loop.wake_writer, warn_on_full_buffer=False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: daemon.stop(by_user=True))
        signal.pthread_sigmask(signal.SIG_SETMASK, ())

    def run(self) -> None:
        daemon = self._daemon
        try:
            while daemon.is_running:
                daemon.recorder.check_room()
                daemon.launcher.decide(may_start=not daemon.recorder.problem)
                daemon.recorder.write_if_due()
                self._set_idle_timer()
                daemon.loop.turn()
            daemon.launcher.pinned.restore()
            daemon.recorder.write_and_send_orders(ends_waits=True)
            daemon.loop.continue_tasks()  # which answers those who wait
            daemon.store.sync()
            daemon.store.consolidate()
            if daemon.folder.number and not daemon.active and not self._is_on_purpose:
                daemon.launcher.link.close()
                if not has_supervisor(daemon.folder):  # the next daemon of this context may then have number 0
                    clear_folder(daemon.folder)
        finally:
            daemon.throttle.restore()
            self._gate.close()

    def _serve(self, frame: bytes, endpoint: Endpoint) -> Awaitable[str]:
        self._was_busy = True
        return serve(self._daemon, frame, endpoint)

    def _set_idle_timer(self) -> None:
        if self._daemon.active or self._gate.has_requests:
            self._was_busy = True
            self._daemon.loop.at("leave", math.inf)
        elif self._was_busy and not self._is_on_purpose:
            self._was_busy = False
            self._daemon.loop.after("leave", LONGEST_IDLE, self._leave_unless_needed)

    def _leave_unless_needed(self) -> None:
        """Stop an idle daemon. Number 0 stays while any program could still connect to its socket directly."""
        if not self._was_busy and (self._daemon.folder.number or not others_share_mounts()):
            self._daemon.stop(by_user=False)
