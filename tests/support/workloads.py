"""A small made-up file in each format."""

import json


def swf_line(number, submit, run, processors, *, asked=-1, memory=-1, status=1, preceding=-1, think=-1):
    return f"{number} {submit} 0 {run} {processors} -1 {memory} {asked} -1 -1 {status} 1 1 1 1 1 {preceding} {think}\n"


SWF = "; Version: 2.2\n; MaxNodes: 4\n; MaxProcs: 8\n;\n" + "".join(
    [
        swf_line(1, 0, 100, 2, memory=2048),
        swf_line(2, 5, -1, -1, status=5, preceding=1),
        swf_line(3, 9, 30, -1, asked=4, preceding=2, think=7),
        swf_line(4, 12, 0, 1),
        swf_line(5, 20, 10, 16),
    ]
)

TASK_GRAPH = """   4
   0 0 0
   1 5 1 0
   2 0 1 1
   3 7 1 2
   4 2 1 0
   5 0 2 3 4
# CP Length : 12
"""

ORLIB = "4 5 6\n1 2 3\n9 0 7\n" + "10 20 30\n3 2 1\n15 25 35\n"

BATSIM = json.dumps(
    {
        "nb_res": 4,
        "jobs": [
            {"id": 0, "subtime": 0, "walltime": 100, "res": 2, "profile": "twice"},
            {"id": "cut", "subtime": 3, "walltime": 7, "res": 1, "profile": "ten"},
            {"id": "flops", "subtime": 0, "res": 4, "profile": "total", "dependencies": [0]},
            {"id": "walled", "subtime": 0, "walltime": 50, "res": 1, "profile": "total"},
        ],
        "profiles": {
            "ten": {"type": "DelayProfile", "delay": 10},
            "three": {"type": "delay", "delay": 3},
            "twice": {"type": "SequentialCompositionProfile", "repeat": 2, "seq": ["ten", "three"]},
            "total": {"type": "parallel_homogeneous_total", "cpu": 8e9, "com": 0},
        },
    },
    indent=1,
)


def workflow(version):
    """split → gate, which takes no time → merge. Only the parent declares the second edge."""
    edges = {"split": ([], []), "gate": (["split"], ["merge"]), "merge": ([], [])}
    seconds = {"split": 4.5, "gate": 0, "merge": 2}
    if version == "1.5":
        tasks = [{"name": "step", "id": name, "parents": up, "children": down} for name, (up, down) in edges.items()]
        runs = [{"id": n, "runtimeInSeconds": s, "coreCount": 2, "memoryInBytes": 2048000} for n, s in seconds.items()]
        execution = {"tasks": runs, "machines": [{"cpu": {"coreCount": 3}}] * 2}
        body = {"specification": {"tasks": tasks}, "execution": execution}
    else:
        time, size = (
            ("runtimeInSeconds", {"memoryInBytes": 2048000}) if version == "1.4" else ("runtime", {"memory": 2048})
        )
        tasks = [
            {
                "name": name,
                "id": f"ID{name}",
                "parents": up,
                "children": down,
                time: seconds[name],
                "cores": 2.0,
                **size,
            }
            for name, (up, down) in edges.items()
        ]
        body = {"jobs" if version == "1.2" else "tasks": tasks, "machines": [{"cpu": {"count": 3}}] * 2}
    return json.dumps({"name": "example", "schemaVersion": version, "workflow": body}, indent=1)


TABLE = """id,time,cores,bus,memory,after,run
fetch,90,1,0,512,,./fetch.sh
größe,5400,2,45,4096,fetch,"solve --in a,b"
plot,1.5,1,12.5,0,"fetch,größe",./plot
"""

YAML = """version: 1
host: {cores: 4, buses: [[0, 1], [2, 3]], speeds: [0.5, 1], power: {alpha: 3, core: 6W}, memory: 8G}
energy_budget: 2kJ
setups: {x: {y: 3}}
core_setups: {1: {y: {x: 1s}}}
jobs:
  - &first {id: a, time: 4s, run: ./a, env: {A: 1}, family: x}
  - {<<: *first, id: b, each: 1..3, after: [a], run: "echo {item}"}
  - id: c
    modes: [{time: 4, cores: 2}, {time: 7, pin: [0], bus: 10%}]
    after: b
  - {kernel: qr, size: 1k, time: 2, max_cores: 2, malleable: yes}
"""

COMMANDS = "# two jobs\n./known\n\ngzip -9 'a b' \\\n  c\n"


JOB_LOG = (
    "Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n"
    "2\t:\t1700000000.010\t     2.500\t0\t0\t0\t0\techo a\tb\0echo c\n"
    "3\t:\t1700000002.509\t     1.000\t0\t0\t1\t0\t./flaky\n"
    "4\t:\t1700000004.000\t     0.000\t0\t0\t1\t0\tfalse\n"
    '1\t:\t1700000000.000\t    10.000\t0\t0\t0\t0\txz "a b",c\n'
    "3\t:\t1700000100.000\t     4.000\t0\t0\t0\t0\t./flaky\n"
)

SACCT = """JobID|JobName|Submit|Start|Elapsed|AllocCPUS|ReqMem|MaxRSS|State
7|"a|b|2024-03-01T09:00:00|2024-03-01T09:00:05|1-02:00:00|4|8G||COMPLETED
7.batch|batch|2024-03-01T09:00:05|2024-03-01T09:00:05|1-02:00:00|4||1024K|COMPLETED
7.0|solve|2024-03-01T09:00:06|2024-03-01T09:00:06|1-01:59:00|4||2G|COMPLETED
8_1|sweep|2024-03-01T09:01:00|2024-03-01T10:00:00|00:01:30|2|500Mc||CANCELLED by 1000
8_[2-9]|sweep|2024-03-01T09:01:00|Unknown|00:00:00|2|500Mc||PENDING
"""

NINJA_LOG = (
    "# ninja log v5\n"
    "0\t100\t17\ta.h\tc1\n"
    "0\t100\t17\ta.c\tc1\n"  # a second output of the same command
    "0\t500\t18\tb.o\tc2\n"
    "500\t2000\t19\tmy app\tc3\n"
    "1\t701\t20\tb.o\tc2\n"  # the next build
)
