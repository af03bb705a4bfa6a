"""What can be checked of other platforms without running on them."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from pymalm._runtime import _library

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("target", ["linux/arm64", "darwin/arm64", "windows/amd64"])
def test_go_core_vets(target):
    system, architecture = target.split("/")
    environment = os.environ | {"GOOS": system, "GOARCH": architecture, "CGO_ENABLED": "0"}
    command = [os.environ.get("GO", "go"), "vet", "-trimpath", "./solver/...", "./internal/..."]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("platform", "name"), [("linux", "libmalm.so"), ("darwin", "libmalm.dylib"), ("win32", "libmalm.dll")]
)
def test_loader_looks_for_the_platform_s_library(monkeypatch, tmp_path, platform, name):
    copy = tmp_path / "_runtime" / "loader.py"
    copy.parent.mkdir()
    copy.write_bytes(Path(_library.__file__).read_bytes())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.delattr(os, "register_at_fork", raising=False)
        loader = runpy.run_path(str(copy), run_name="pymalm._runtime.loader")
    with pytest.raises(ImportError, match=f"{name} is missing"):
        loader["load"]()
