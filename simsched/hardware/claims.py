"""Advisory claims on CPUs, so that two daemons on one machine do not pin their jobs to the same one.

A claim is a name in the abstract namespace of Unix sockets. It needs no file and no permission, all users see it, and
it vanishes with its process. Containers with a network of their own do not see each other's claims.
"""

import errno
import socket
from collections.abc import Iterable


class CpuClaims:
    """Where a socket cannot be made, as when no descriptor is left, a CPU counts as free: a claim is only advice."""

    def __init__(self, namespace: str = "simsched") -> None:
        self._namespace = namespace
        self._held: dict[int, socket.socket] = {}

    def take(self, cpu: int) -> bool:
        """Claim the CPU. False if another process has it."""
        if cpu in self._held:
            return True
        try:
            claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        except OSError:
            return True
        try:
            claim.bind(self._address(cpu))
            claim.shutdown(socket.SHUT_RD)  # nobody can queue data on it
        except OSError as error:
            claim.close()
            return error.errno != errno.EADDRINUSE
        self._held[cpu] = claim
        return True

    def release(self, cpu: int) -> None:
        if claim := self._held.pop(cpu, None):
            claim.close()

    def taken_elsewhere(self, cpus: Iterable[int]) -> set[int]:
        """Those of the CPUs that others have claimed. Asking claims nothing, not even for a moment."""
        try:
            probe = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        except OSError:
            return set()
        with probe:
            return {cpu for cpu in cpus if cpu not in self._held and probe.connect_ex(self._address(cpu)) == 0}

    def close(self) -> None:
        for cpu in list(self._held):
            self.release(cpu)

    def _address(self, cpu: int) -> str:
        return f"\0{self._namespace}/cpu/{cpu}"
