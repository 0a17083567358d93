import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference files are not beside the checkout")
    return folder


def module_at(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    sys.modules[path.stem] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def accuracy(shared):
    """The module that holds the reference workloads."""
    return module_at(shared / "accuracy.py")


@pytest.fixture
def recovery(shared):
    """The same for instruments."""
    return module_at(shared / "recovery.py")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs retensor in an empty folder, and returns its JSON summary, or with fails=True its message."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False, launcher=()):
        command = [*launcher, os.environ["RETENSOR"], *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert done.returncode == int(fails), done.stderr
        return done.stderr if fails else json.loads(done.stdout or "null")

    return run
