"""Take the examples out of the manual's pages, and run them as a reader would."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
_RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}


def fenced(text):
    """Give the language and the content of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [code for kind, code in fenced(page.read_text(encoding="utf-8")) if kind == language]


def run(language, code, folder):
    """Run an example in a folder, and give what it printed."""
    env = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
    done = subprocess.run([*_RUNNERS[language], code], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, f"{code}\n{done.stderr}"
    return done.stdout


def follow_tutorial(recordings, folder):
    """Copy the files that the tutorial downloads, run its later steps, and give what they printed."""
    download, later = (DOCS / "tutorial.md").read_text(encoding="utf-8").split("\n## 2. ")
    (folder / "mitdb").mkdir()
    for record in re.search(r'records = """(.*?)"""', download, re.DOTALL)[1].split():
        for ending in ("hea", "dat", "atr"):
            shutil.copyfile(recordings / f"{record}.{ending}", folder / "mitdb" / f"{record}.{ending}")
    return "".join(run(language, code, folder) for language, code in fenced(later) if language in _RUNNERS)
