"""Run a command in the project's locked environment, installing what is missing: `python3 run.py pytest`."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def find_uv() -> str:
    """Use the uv on the path, or else install one into .tools."""
    programs = ROOT / ".tools" / ("Scripts" if os.name == "nt" else "bin")
    found = shutil.which("uv", path=programs) or shutil.which("uv")
    if found and subprocess.run([found, "--version"], capture_output=True, check=False).returncode == 0:
        return found
    venv.create(ROOT / ".tools", with_pip=True)
    subprocess.run([programs / "python", "-m", "pip", "install", "--quiet", "uv"], check=True)
    return str(programs / "uv")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    sys.exit(subprocess.call([find_uv(), "run", "--frozen", "--project", ROOT, *sys.argv[1:]]))
