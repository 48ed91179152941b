import gc
import os
import shlex
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsched.estimation.commands.reader import read_commands
from simsched.estimation.parameters import TUNING
from simsched.model import Job
from support.estimates import file


def read(*commands, seconds=60, env=None, **keys):
    jobs = [Job(str(index), run=command, **keys) for index, command in enumerate(commands)]
    return read_commands(jobs, str(Path.cwd()), seconds, env)


def sizes(command, **keys):
    return [size for size in read(command, **keys)[0].sizes if size is not None]


def numbers(command):
    return [number for number in read(command)[0].numbers if number is not None]


@pytest.mark.parametrize(
    "commands",
    [
        ("pack -k a.txt", "pack  -k 'b c.csv'", r"pack -k photo\ \(1\).jpg", ["pack", "-k", "7"], "/opt/pack -k x9f3"),
        ("pack a.txt > a.z", "pack b.txt>b.z", ["sh", "-c", "pack c.txt > 'c d.z'"], "bash -c 'pack d.txt > d.z'"),
        ("sim --grid=10 -j4", "sim --grid 2e3 -j16", "sim --grid=1.5k -j1  # a comment"),
        ("get http://a/1f3e | pack > 1.z", "get 'https://b:80/x?y=1&z=2' | pack > 2.z"),
        ("cd a && make", "cd 'b c' && make"),
        ("N=3 sim", "N=400 sim"),
        ("calc -c 'print(sum(range(10)))'", "calc -c 'print(sum(range(99999)))'"),
        ("join a.x b.x c.x d.x", "join a.x b.x c.x d.x e.x f.x"),
        ("greet alice", "greet bob"),
    ],
)
def test_commands_of_one_kind(commands):
    assert len({command.shape.kind for command in read(*commands)}) == 1


def test_commands_of_different_kinds():
    commands = ["pack a.x", "pack -d a.x", "zip a.x", "pack < a.x", "pack a.x | wc", "pack a.x '|' wc", "pack a.x b.x"]
    commands += ["py one.py 3", "py two.py 3", "py -m one 3", "py -m two 3", "calc -c 'f(1)'", "calc -c 'g(1)'"]
    assert len({command.shape.kind for command in read(*commands)}) == len(commands)
    assert read("pack a.x", cores=2)[0].shape.kind != read("pack a.x")[0].shape.kind


def test_a_shape_is_the_same_whether_or_not_the_output_is_there():
    file("in.x", 10)
    before = read("conv in.x out.x > log")[0].shape
    for name in ("out.x", "log"):
        file(name, 10)
    assert read("conv in.x out.x > log")[0].shape == before


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("p a.x", [100]),
        ("p < a.x > sub/b.x 2>> a.x", [100]),
        ("p --input=a.x if=sub/b.x -Isub/b.x", [100, 20, 20]),
        ("p 'it'\"'\"'s here.x' it\\'s\\ here.x $'it\\'s here.x'", [7, 7, 7]),
        ("p sub", [23]),
        ("p sub/*.x", [20]),
        ("cd sub && p b.x", [23, 20]),
        ("nice sh -c 'p a.x | q sub/b.x'", [100, 20]),
        ("calc -c 'print(open(\"a.x\").read())'", [100]),
        ("p a.x sub/b.x sub/deep/c.y a.x", [223]),
        ("p $DATA/b.x ~/a.x", [20, 100]),
        ("p . / missing.x /dev/zero", []),
    ],
)
def test_the_sizes_of_inputs(here, command, expected):
    for name, size in {"a.x": 100, "sub/b.x": 20, "sub/deep/c.y": 3, "it's here.x": 7}.items():
        file(name, size)
    assert sizes(command, env={"DATA": "sub", "HOME": here}) == expected


def test_files_are_found_from_the_job_s_directory():
    file("sub/b.x", 20)
    assert sizes("p b.x", cwd="sub") == [20]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("p 12 -n3 --tol=1e-3 -9 0.5", [12, 3, 0.001, 9, 0.5]),
        ("p 640x480 n=5,m=7 grid128 4k 2MiB 30s", [640, 480, 5, 7, 128, 4000, 2e6, 30]),
        ("p 16777216 -e 'f($_) for 1..500'", [2**24, 1, 500]),
        ("p 2. 0.5s", [2, 0.5]),
        ("p 10000000000 84629173551 3fa9c2", [1e10]),
        ("p --password 1234 --pin=4321 API_TOKEN=99 5", [5]),
    ],
)
def test_the_numbers_in_a_command(command, expected):
    assert numbers(command) == expected


def test_any_text_is_read():
    @given(st.text("ab1.-=/ '\"\\|&;<>()$*[#\n~e,x:\udc80é", min_size=1, max_size=14).filter(str.strip))
    def check(text):
        jobs = [Job("j", run=run) for run in (text, f"p {text}", ("p", text), f"sh -c {shlex.quote(text)}")]
        for command in read_commands(jobs, str(Path.cwd()), 60):
            assert len(command.sizes) == len(command.numbers) == len(command.shape.roles)

    check()


def test_a_pipe_is_never_opened():
    os.mkfifo("script.py")
    os.mkfifo("program", 0o755)
    before = threading.active_count()
    assert sizes("./program script.py < script.py") == []
    assert threading.active_count() == before


def test_a_huge_folder_counts_as_far_as_it_was_seen(monkeypatch):
    monkeypatch.setattr(TUNING, "most_folder_entries", 10)
    for index in range(30):
        file(f"many/{index}", 1)
    Path("many/loop").symlink_to(Path.cwd())
    assert sizes("p many") in ([9], [10])


def test_a_mount_that_hangs_costs_only_the_sizes(monkeypatch):
    released = threading.Event()
    real_stat = os.stat

    def stat(path, **options):
        if "dead" in str(path):
            released.wait(120)
        return real_stat(path, **options)

    file("a.x", 5)
    monkeypatch.setattr(os, "stat", stat)
    began = time.monotonic()
    try:
        commands = read("p a.x 1", "p dead/b.x 2", "p dead/c.x 3", seconds=1)
    finally:
        released.set()
    assert time.monotonic() - began < 60
    assert [command.numbers[1] for command in commands] == [1, 2, 3]
    assert [command.sizes[0] for command in commands] == [5, None, None]
    assert len({command.shape.kind for command in commands}) == 1


def test_reading_a_list_leaves_no_garbage_for_each_job(tmp_path):
    jobs = [Job(str(number), run=f"true {number}") for number in range(2000)]
    gc.collect()
    gc.disable()
    try:
        read_commands(jobs, str(tmp_path))
        assert gc.collect() < len(jobs) / 10
    finally:
        gc.enable()
