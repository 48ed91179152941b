import json

import pytest
from click.testing import CliRunner

from simsched import load
from simsched.cli.command_group import simsched
from support import workloads

AWKWARD = (
    'host: {cores: 1}\njobs: [{id: "null", time: 1e-6, run: "a: \\"b\\" # 😀\\n"}, {id: 010, time: 1, after: ["null"]}]'
)
SAMPLES = [workloads.YAML, workloads.TABLE, workloads.SWF, workloads.BATSIM, workloads.TASK_GRAPH, AWKWARD]


@pytest.mark.parametrize("content", SAMPLES, ids=["yaml", "csv", "swf", "batsim", "stg", "awkward"])
@pytest.mark.parametrize("name", ["out.yaml", "out.json"])
def test_a_converted_file_is_the_same_scenario(tmp_path, content, name):
    (tmp_path / "in").write_text(content, "utf-8")
    arguments = ["convert", str(tmp_path / "in"), "--cores", "4", "-o", str(tmp_path / name)]
    assert CliRunner().invoke(simsched, arguments, catch_exceptions=False).exit_code == 0
    assert load(tmp_path / name) == load(tmp_path / "in", cores=4)


def test_what_a_file_leaves_to_the_machine_stays_left_to_it():
    result = CliRunner().invoke(simsched, ["convert", "-", "--json"], input="./a\n./b\n", catch_exceptions=False)
    jobs = [{"id": "job1", "run": "./a"}, {"id": "job2", "run": "./b"}]
    assert json.loads(result.stdout) == {"version": 1, "objective": "makespan", "jobs": jobs}
