import json
import os
import subprocess
import time
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[3]
PATIENCE = 60


class Commands:
    """Runs the built command, in a folder of its own. Its children never outlive their test."""

    def __init__(self, folder):
        self.program = Path(os.environ.get("SPINFEED", REPOSITORY / "target/debug/spinfeed")).resolve()
        self.folder = folder
        self.socket = folder / "spinfeed/control.sock"
        self.children = []

    def start(self, *arguments):
        self.children.append(subprocess.Popen([self.program, *arguments], cwd=self.folder))
        return self.children[-1]

    def replay(self, tape, readers=1):
        return self.start("replay", tape, "--socket", self.socket, "--speed", "max", "--wait-for", str(readers))

    def export(self, tape):
        lines = subprocess.run([self.program, "export", tape], check=True, capture_output=True).stdout
        return [json.loads(line) for line in lines.splitlines()]

    def write(self, parts):
        path = self.folder / "test.tape"
        path.write_bytes(b"".join(parts))
        return path


@pytest.fixture
def commands(tmp_path_factory, monkeypatch):
    # The usual name is too long to hold a socket.
    commands = Commands(tmp_path_factory.mktemp("t"))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(commands.folder))  # where the default socket lies
    yield commands
    for child in commands.children:
        child.kill()
        child.wait()


@pytest.fixture
def fixture_tape():
    return REPOSITORY / "tests/tape/fixtures/v1.tape"


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found
