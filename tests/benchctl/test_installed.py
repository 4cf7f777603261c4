"""The demo from an installed copy, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ["analysis", "benchctl", "drivers", "sequences", "sim_instruments"]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def install(source, site):
    options = ["--no-deps", "--no-compile", "--target", site]
    subprocess.run([*PIP, "install", *options, source], check=True)
    return {path.relative_to(site).as_posix() for path in site.rglob("*") if path.is_file()}


def test_an_install_from_git_has_every_file_of_the_packages(tmp_path):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("not a git checkout")
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES]
    committed = set(subprocess.check_output(listing, cwd=ROOT, text=True).split())
    assert len(committed) > 500 and committed <= install(f"git+{ROOT.as_uri()}", tmp_path)


def test_the_demo_runs_from_an_installed_wheel(tmp_path):
    site = tmp_path / "site"
    subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, ROOT], check=True)
    install(next(tmp_path.glob("*.whl")), site)
    code = "import benchctl._cli as c, sys; assert 'site' in c.__file__; c.main(['demo', '--json'])"
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    files = json.loads(printed)
    assert all((tmp_path / files[key]).stat().st_size > 500 for key in ("run", "model", "report"))
