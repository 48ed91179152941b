import gzip
import json

import pytest

from simsched.formats.reading import read_scenario
from simsched.model import Job
from support import workloads
from support.files import FourCores, read, refusal
from support.workloads import swf_line


def test_a_command_list(tmp_path):
    jobs = read(tmp_path, workloads.COMMANDS).jobs
    assert [(job.run, job.guessed) for job in jobs] == [("./known", False), ("gzip -9 'a b' \\\n  c", True)]


@pytest.mark.parametrize(
    "line",
    ["ps -o pid,time,cmd", "[ -f a ] && cat a", "{ a; b; } > c", "echo note: done", "time ./a; id", "7z x a.7z",
     "cut -d, -f1,2 a", "A=1 ./b", "sleep 1", "'./my job' 3", "ls | time sort", "cd a; make", "jobs -l"],
)  # fmt: skip
def test_a_command_is_not_taken_for_another_format(tmp_path, line):
    assert [job.run for job in read(tmp_path, f"{line}\n{line}\n").jobs] == [line, line]


@pytest.mark.parametrize(
    "text",
    [
        "#!/bin/sh\ncd a\nmake\n",
        "<?xml version='1.0'?>\n",
        "- {id: a, time: 1}\n",
        "host: {cores: 2\n",
        '{"jobs": [',
        "a \\\n",
    ],
)
def test_a_broken_file_is_not_taken_for_commands(tmp_path, text):
    assert refusal(tmp_path, text).startswith("input")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_swf(tmp_path, caplog, pack):
    scenario = read(tmp_path, pack(workloads.SWF.encode()))
    assert scenario.host.cores == 8
    assert scenario.jobs == (
        Job("1", 100, cores=2, memory=4),  # 2048 KB on each of 2 processors
        Job("3", 30, cores=4, release=9, after=("1",)),  # through the cancelled job 2
        Job("5", 20, cores=8, release=20),  # 10 s on 16 processors
    )
    for words in ("1 job dropped, being cancelled", "1 job dropped, having zero length ('4')", "1 job folded", "think"):
        assert words in caplog.text


def test_swf_counts_a_job_in_parts_once(tmp_path):
    summed = swf_line(1, 0, 30, 1) + swf_line(1, 0, 10, 1, status=2) + swf_line(1, -1, 20, 1, status=3)
    unsummed = swf_line(2, 4, 1, 2, status=2) + swf_line(2, -1, 2, 2, status=3)
    assert read(tmp_path, summed + unsummed).jobs == (Job("1", 30), Job("2", 3, cores=2, release=4))


def test_swf_oddities_are_counted(tmp_path, caplog):
    log = swf_line(1, 0, 5, 1, preceding=99).replace("\n", " extra 7\n") + swf_line(1, -1, 6, 1)
    assert read(tmp_path, log).jobs == (Job("1", 5), Job("1@2", 6))
    for words in ("columns past the 18th", "not in the log", "repeating a job number", "unknown submit time"):
        assert words in caplog.text


@pytest.mark.parametrize("version", ["1.2", "1.3", "1.4", "1.5"])
def test_wfformat(tmp_path, version):
    scenario, memory = read(tmp_path, workloads.workflow(version)), 2048000 / 2**20
    assert scenario.host.cores == 6
    assert scenario.jobs == (
        Job("split", 4.5, cores=2, memory=memory),
        Job("merge", 2, cores=2, memory=memory, after=("split",)),
    )


def test_batsim(tmp_path, caplog):
    assert read(tmp_path, workloads.BATSIM).jobs == (
        Job("0", 2 * (10 + 3), cores=2),
        Job("cut", 7, release=3),
        Job("flops", 8 / 4, cores=4, after=("0",)),
        Job("walled", 50),
    )
    for words in ("cut short at the walltime", "timed at 1 Gflop/s", "given the walltime as a length"):
        assert words in caplog.text


def test_a_task_graph(tmp_path, caplog):
    expected = (Job("1", 5), Job("3", 7, after=("1",)), Job("4", 2))
    assert read(tmp_path, workloads.TASK_GRAPH, cores=3).jobs == expected
    assert "2 jobs dropped, being the dummy" in caplog.text
    with_costs = "2\n0 0 0\n1 5 1\n0 0\n2 3 1\n1 9\n3 0 1\n2 0\n"
    assert read(tmp_path, with_costs).jobs == (Job("1", 5), Job("2", 3, after=("1",)))


def test_a_dropped_barrier_does_not_multiply_the_edges(tmp_path):
    first, second = range(1, 301), range(302, 602)
    rows = ["601", "0 0 0", *(f"{task} 1 1 0" for task in first), f"301 0 300 {' '.join(map(str, first))}"]
    scenario = read(tmp_path, "\n".join([*rows, *(f"{task} 1 1 301" for task in second), "602 0 1 601"]))
    assert sum(len(job.after) for job in scenario.jobs) == 600
    assert (scenario.job("601").after, len(scenario.job("301").after)) == (("301",), 300)


def test_an_or_library_instance_is_picked_by_number(tmp_path, caplog):
    scenario = read(tmp_path, workloads.ORLIB, "wt3.txt")
    assert (scenario.host.cores, scenario.objective) == (1, "total_tardiness")
    assert scenario.jobs[1] == Job("2", 5, weight=2, due=0)
    assert "2 instances of 3 jobs" in caplog.text
    assert read_scenario(f"{tmp_path}/wt3.txt#2", machine=FourCores()).jobs[2] == Job("3", 30, weight=1, due=35)


@pytest.mark.parametrize(("size", "instances"), [(40, 125), (50, 2)])
def test_an_or_library_file_needs_no_telling_name(tmp_path, size, instances):
    lists = "".join(" 7" * min(20, size - first) + "\n" for first in range(0, size, 20))
    assert len(read(tmp_path, lists * 3 * instances).jobs) == size


def _looping_batsim():
    document = json.loads(workloads.BATSIM)
    document["profiles"]["twice"]["seq"] = ["twice"]
    return json.dumps(document)


@pytest.mark.parametrize(
    ("content", "start"),
    [
        (workloads.SWF + "6 30 0 12\n", "input:10: a line of an SWF log has 18 fields, and this one has 4"),
        (workloads.SWF.replace("100", "nan"), "input:5: every field must be a finite number"),
        (gzip.compress(workloads.SWF.encode())[:-20], "input: the gzip data is damaged"),
        (workloads.TASK_GRAPH.replace("3 7 1 2", "3 7 2 2"), "input:5: task 3 should have 2 predecessors"),
        (workloads.TASK_GRAPH.replace("   4 2 1 0\n", ""), "input:6: it should have 4 tasks"),
        (workloads.TASK_GRAPH.replace("2 0 1 1", "2 0 1 2"), "input: job '2': it is in a cycle"),
        (workloads.workflow("1.5").replace('"1.5"', '"2.0"'), "input:3: it is WfFormat 2.0"),
        (workloads.BATSIM.replace('"profile": "ten"', '"profile": "x"'), "input:16: job 'cut': its profile 'x'"),
        (_looping_batsim(), "input:1: the profile 'twice' contains itself"),
        ("1 2 3 4\n5 6 7 8\n", "input: its 8 numbers are not"),
    ],
    ids=range(10),
)
def test_damage_is_refused(tmp_path, content, start):
    assert refusal(tmp_path, content).startswith(start)
