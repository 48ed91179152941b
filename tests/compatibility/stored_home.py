"""The home folder of the release, packed so that it holds no path of the machine that wrote it.

Databases are kept as SQL. `@ROOT@` stands for the folder that holds `home` and `work`.
"""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

HERE = Path(__file__).parent
RELEASE = HERE / "release"
ROOT_MARK = "@ROOT@"
ANOTHER_BOOT = "00000000-0000-0000-0000-000000000000"
DATABASES = (".sqlite", ".db")
LEFT_OUT = ("*.lock", "lock", "*.sock", "daemon.log", "coordinator.log", "*-shm", "*-wal", "*.pyc")
PATIENCE = 200  # seconds


class Installation:
    """The installed simsched, with a home and a working directory under `root`."""

    def __init__(self, root):
        self.root = Path(root)
        self.home = self.root / "home"
        self.work = self.root / "work"
        self.env = {
            "PATH": "/usr/bin:/bin",
            "SIMSCHED_HOME": str(self.home),
            "PYTHONPATH": str(self.root / "pretend"),
            "GREETING": "from the submitter",
        }
        shutil.copytree(HERE / "pretend", self.root / "pretend")
        shutil.copytree(RELEASE / "files", self.work)

    def run(self, *arguments, status=0):
        command = [sys.executable, "-m", "simsched", *map(str, arguments)]
        result = subprocess.run(command, cwd=self.work, env=self.env, capture_output=True, timeout=PATIENCE)
        assert result.returncode == status, f"{arguments}: {result.stderr.decode()}"
        return result.stdout

    def json(self, *arguments, status=0):
        return json.loads(self.run(*arguments, "--json", status=status))

    def pack(self):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        shutil.rmtree(RELEASE / "home", ignore_errors=True)
        for path in sorted(self.home.rglob("*")):
            if not path.is_file() or any(map(path.match, LEFT_OUT)):
                continue
            target = RELEASE / "home" / path.relative_to(self.home)
            if path.suffix in DATABASES:
                target = target.with_name(f"{path.name}.sql")
                content = _dump(path)
            else:
                content = path.read_bytes()
            content = content.replace(os.fsencode(self.root), ROOT_MARK.encode())
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content.replace(boot.encode(), ANOTHER_BOOT.encode()))

    def unpack(self):
        for path in (RELEASE / "home").rglob("*"):
            if not path.is_file():
                continue
            target = self.home / path.relative_to(RELEASE / "home")
            target.parent.mkdir(parents=True, exist_ok=True)
            content = path.read_bytes().replace(ROOT_MARK.encode(), os.fsencode(self.root))
            if path.suffix == ".sql":
                with closing(sqlite3.connect(target.with_suffix(""))) as database:
                    database.executescript(content.decode())
            else:
                target.write_bytes(content)
        # The history forgets a command after 400 days, and this test must outlive that.
        with closing(sqlite3.connect(self.home / "history.db")) as history, history:
            history.execute("UPDATE commands SET updated = ?", (time.time(),))
        return self


def _dump(path):
    with closing(sqlite3.connect(path)) as database:
        pragmas = [
            f"PRAGMA {name} = {database.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("auto_vacuum", "journal_mode", "user_version")
        ]
        return "\n".join([*pragmas, *database.iterdump(), ""]).encode()


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())
