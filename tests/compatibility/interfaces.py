"""Describes what programs can rely on in the installed simsched. The recorder and the tests share this."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys

import zmq

import simsched

# What the commands print of the stored files. The values must stay.
READINGS = [
    *(f"convert {name}" for name in ("rich.yaml", "cut.json", "table.csv --cores 2")),
    "simulate rich.yaml --plan rich.plan.json",
    "simulate cut.json --plan cut.plan.json",
    "profile --show",
]
# Only the keys must stay.
PLANNING_COMMANDS = [
    "plan rich.yaml --evaluations 50",
    "simulate small.yaml -a list --noise 0.1 --runs 5",
    "report 1 --bounds-only",
    "compare small.yaml --evaluations 20",
    "tradeoff small.yaml --points 2 --evaluations 20",
    "sweep small.yaml -a list,greedy --processes 1",
    "generate",
    "doctor",
]
# In this order, on the stored home.
DAEMON_COMMANDS = [
    "status",
    "status 1",
    "status c1",
    "wait 1",
    "submit small.yaml -a list --simulate --wait",
    "pause 7",
    "cancel 7",
    "retry 3 --cancelled",
    "daemon status",
    "clean 1",
]

_JOB = {"id": "a", "time": 1, "run": 'echo "$WORD" $(umask); test -e again || exit 3; exec sleep 600'}
_PLANNING = {"algorithm": "list", "time_limit": 1.0, "evaluations": 10, "seed": 1, "parameters": {}}


def wire_requests(directory):
    """A conversation with a daemon that has no batch yet. It has every operation, and every key of each."""
    scenario = {"host": {"cores": 1}, "jobs": [_JOB]}
    context = {"cwd": str(directory), "env": {"WORD": "hello", "PATH": "/usr/bin:/bin"}, "umask": 0o027}
    options = {"planning": _PLANNING, "name": "n", "simulate": False, "fail_fast": True, "priority": 1}
    yield {"op": "hello"}
    yield {"op": "submit", "token": "one", "scenario": scenario, "context": context, **options}
    yield {"op": "wait", "batch": "1", "timeout": 60}
    yield {"op": "status", "batch": "1"}
    yield {"op": "logs", "batch": "1", "job": "a", "offset": 0}
    yield {"op": "scenario", "batch": "1"}
    yield {"op": "list", "finished": 5}
    (directory / "again").touch()
    yield {"op": "retry", "batch": "1", "token": "two", "cancelled": True}
    yield {"op": "pause", "batch": "1"}
    yield {"op": "resume", "batch": "1"}
    yield {"op": "cancel", "batch": "1", "job": "a"}
    yield {"op": "wait", "batch": "1"}
    yield {"op": "clean", "batches": ["1"], "older_than": 0, "keep_failed": False}
    yield {"op": "status", "batch": "1"}
    yield {"op": "list", "protocol": 0}
    yield {"op": "submit", "token": "three", "scenario": scenario, "context": {"cwd": "/", "env": {}}, "simulate": True}
    yield {"op": "stop"}


def wire_replies(installation):
    """The replies to a plain REQ socket, which knows nothing of simsched."""
    installation.run("daemon", "start")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.rcvtimeo = 90_000
        socket.connect(f"ipc://{installation.home}/daemon/daemon.sock")
        replies = []
        for request in wire_requests(installation.work):
            socket.send_json({"protocol": 1} | request)
            replies.append(socket.recv_json())
        return replies


def key_types(value, path=""):
    """Every path to a value in a JSON document, with its type. A list's entries share one path."""
    if isinstance(value, dict):
        entries = [(f"{path}.{key}", entry) for key, entry in value.items() if not path.endswith(".counts")]
    elif isinstance(value, list):
        entries = [(f"{path}[]", entry) for entry in value]
    else:
        entries = []
    found = {path: {"int": "number", "float": "number"}.get(type(value).__name__, type(value).__name__)}
    for entry_path, entry in entries:
        for key, kind in key_types(entry, entry_path).items():
            if found.get(key, "NoneType") == "NoneType":
                found[key] = kind
    return found


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [parameter.name, parameter.kind.name, _default(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"


def describe_class(kind):
    inherited = set(dir(Exception)) | set(dir(tuple))
    members = {name for name in dir(kind) if not name.startswith("_") and name not in inherited}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    methods = {name: getattr(kind, name) for name in sorted(members) if inspect.isroutine(getattr(kind, name, None))}
    methods = {name: method for name, method in methods.items() if callable(method)}
    if inspect.isfunction(kind.__init__) or inspect.isfunction(kind.__new__):
        methods["()"] = kind
    return {
        "members": sorted(members),
        "bases": [base.__name__ for base in kind.__mro__ if base.__module__ == "builtins" or _is_public(base)],
        "signatures": {name: parameters(method) for name, method in methods.items()},
    }


def _is_public(kind):
    return kind.__name__ in simsched.__all__


def public_api():
    described = {}
    for name in simsched.__all__:
        value = getattr(simsched, name)
        if inspect.isclass(value):
            described[name] = describe_class(value)
        else:
            described[name] = {"members": [], "bases": [], "signatures": {"()": parameters(value)}}
    return described


_PRINT_HELP = """
import contextlib, importlib.metadata, io, json, sys
pages = {}
for line in sys.argv[1:]:
    sys.argv = [*line.split(), "--help"]
    [script] = importlib.metadata.entry_points(group="console_scripts", name=sys.argv[0])
    page = io.TextIOWrapper(io.BytesIO(), write_through=True)
    with contextlib.redirect_stdout(page), contextlib.suppress(SystemExit):
        script.load()()
    pages[line] = page.buffer.getvalue().decode()
print(json.dumps(pages))
"""
_FLAG_LINE = re.compile(r"^  (-[\w-]+(?:, -[\w-]+)*)(?: (\S+))?", re.MULTILINE)


def flags(commands):
    """For each command, its flags. Each has its choices, or else whether it takes a value."""
    output = subprocess.run([sys.executable, "-c", _PRINT_HELP, *commands], capture_output=True, check=True).stdout
    found = {}
    for command, page in json.loads(output).items():
        found[command] = {
            name: value.strip("[]").split("|") if "|" in value else bool(value)
            for names, value in _FLAG_LINE.findall(page)
            for name in names.split(", ")
        }
    return found
