"""On PYTHONPATH, this gives every process the processor and the host name that the stored home was written on.

The profile and the history hold for one kind of processor, and a batch on a cluster names its hosts.
"""

import builtins
import io
import os
import socket

CPUINFO = os.path.join(os.path.dirname(__file__), "cpuinfo")  # noqa: PTH118, PTH120


def redirected(opener):
    def open_file(file, *arguments, **keywords):
        return opener(CPUINFO if str(file) == "/proc/cpuinfo" else file, *arguments, **keywords)

    return open_file


builtins.open = io.open = redirected(io.open)
os.open = redirected(os.open)
socket.gethostname = lambda: "example-host"
