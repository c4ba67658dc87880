"""Running the studies' Makefiles and scripts as a user would."""

import importlib
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

STUDIES = Path(__file__).parents[2] / "case_studies"
BENCHMARKS = STUDIES.parent / "benchmarks"


def make(folder, *words, build, data=None, mirror="no-mirror", check=True):
    """Downloads go to `mirror`. The default is not a URL, so a stray one fails unsent."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "SIGNWISE_"))}
    env = inherited | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SIGNWISE_MIRROR": mirror,
        "no_proxy": "127.0.0.1",
    }
    if data:
        env["SIGNWISE_DATA"] = str(data)
    command = ["make", "-C", STUDIES / folder, f"BUILD={build}", *words]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def script(name):
    """Import `folder/module`, with the modules importable that it finds when it is run."""
    path = STUDIES / name
    with patch.object(sys, "path", [str(path.parent), str(BENCHMARKS), *sys.path]):
        return importlib.import_module(path.name)
