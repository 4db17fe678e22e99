"""Outside components. A missing one skips its tests on a user's machine, and fails them in CI."""

import os
import shutil
import socket
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    """The path of an installed program."""
    return shutil.which(name) or missing(f"{name} is not installed")


def node_package(name):
    """The folder in which `node` finds this npm package."""
    program("node")
    if not (ROOT / "tests/node/node_modules" / name).is_dir():
        missing(f"{name} is not installed: run `npm ci` in tests/node")
    return ROOT / "tests/node"


def field_data(name):
    """A real record, from the folder that LOOPWRIGHT_FIELD_DATA names."""
    folder = os.environ.get("LOOPWRIGHT_FIELD_DATA")
    if not folder:
        pytest.skip("LOOPWRIGHT_FIELD_DATA does not name a folder of plant records")
    return Path(folder) / name


_given_ports = set()


def free_port():
    """Never the same one twice, since its first user may have yet to bind it."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def wait_for(condition, timeout=60.0, what=None):
    """Poll until `condition` returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout:g} s for {what or condition}")
        time.sleep(0.05)
    return result
