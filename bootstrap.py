"""Installs benchctl into a virtual environment of its own, then runs the demo or the tests."""

import argparse
import os
import shlex
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("task", choices=["demo", "test"])
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv", help="default: .venv")
    arguments, passed_on = parser.parse_known_args()
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("benchctl needs Python {}.{} or newer.".format(*OLDEST_PYTHON))
    scripts = arguments.venv.resolve() / ("Scripts" if sys.platform == "win32" else "bin")
    python = str(scripts / "python")
    if not list(scripts.glob("pip*")):
        venv.create(arguments.venv, with_pip=True, symlinks=sys.platform != "win32")
    extra = "serve" if arguments.task == "demo" else "test"
    print(f"Installing into {arguments.venv}, which can take a few minutes...", flush=True)
    # Only the modules that are used get compiled, and each of them once.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    if code := subprocess.call([python, "-m", *install, "-e", f".[{extra}]"], cwd=ROOT):
        return code
    if arguments.task == "test":
        # More workers than a small machine has cores, as many tests wait on real-time runs.
        workers = ["-n", "6", "--dist", "worksteal"]
        return subprocess.call([python, "-m", "pytest", *workers, *passed_on], cwd=ROOT)
    code = subprocess.call([python, "-m", "benchctl", "demo", *passed_on])
    activate = f"{scripts / 'activate'}"
    if sys.platform != "win32":
        activate = f"source {shlex.quote(activate)}"
    print(f"\nTo use `benchctl` in a terminal, first enter: {activate}")
    return code


if __name__ == "__main__":
    sys.exit(main())
