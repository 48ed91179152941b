import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from simsched.system_errors import explain


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        ("folder", "cannot write the plan: folder: it is a folder, and a file is needed"),
        ("file/plan", "cannot write the plan: file/plan: file is a file, and a folder is needed"),
        ("folder/a/b/plan", "cannot write the plan: folder/a/b/plan: the folder folder/a does not exist"),
        ("dangling", "cannot write the plan: dangling: it is a link to gone/plan, which does not exist"),
        ("circle", "cannot write the plan: circle: its symbolic links lead in a circle"),
        ("/dev/full", "cannot write the plan: the disk is full"),
    ],
)
def test_the_part_of_a_path_that_is_to_blame_is_named(tmp_path, monkeypatch, name, sentence):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    Path("file").touch()
    Path("dangling").symlink_to("gone/plan")
    Path("circle").symlink_to("circle")
    with pytest.raises(OSError) as caught:
        Path(name).write_text("plan")
    assert explain(caught.value, "write the plan") == sentence


def test_a_deleted_working_directory_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    with pytest.raises(OSError) as caught:
        Path.cwd()
    assert explain(caught.value) == "the current directory no longer exists"


def test_no_error_is_shown_as_a_number():
    for number in errno.errorcode:
        assert "Errno" not in explain(OSError(number, os.strerror(number), b"caf\xe9"), "go on")
    assert "ulimit -u" in explain(OSError(errno.EAGAIN, "Resource temporarily unavailable"))
    assert "json.py" not in explain(OSError(errno.EMFILE, "Too many open files", "/usr/lib/json.py"))


@pytest.mark.parametrize(
    "work", ["bytearray(1 << 40)", "threading.stack_size(1 << 40); threading.Thread(target=print).start()"]
)
def test_a_lack_of_memory_or_threads_is_named(work):
    code = f"""
import resource, threading
from simsched.system_errors import explain_exhaustion
resource.setrlimit(resource.RLIMIT_AS, (1 << 32, 1 << 32))
try:
    {work}
except Exception as error:
    print(explain_exhaustion(error))
"""
    assert "`ulimit -v`" in subprocess.check_output([sys.executable, "-c", code], text=True)
