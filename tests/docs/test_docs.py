"""The manual is complete, and what it shows works."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

import beatlake
from beatlake.storage.discovery.config import parse_config
from tests.docs.generate import DOCS, commands, pages
from tests.support.cohorts import write_cohort, write_csv

README = DOCS.parent / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def test_every_option_key_and_column_is_in_the_reference():
    for path, text in pages().items():
        assert path.read_text(encoding="utf-8") == text, "run python -m tests.docs.generate"


def test_every_public_name_is_in_the_manual():
    text = (DOCS / "python.md").read_text(encoding="utf-8")
    assert [name for name in beatlake.__all__ if f"`{name}" not in text] == []


def test_the_readme_leads_to_every_page_and_no_link_is_broken():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in README.read_text(encoding="utf-8")] == []
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_command_that_is_shown_has_options_that_exist():
    known = dict(re.findall(r"## beatlake (\w+)\n(.*?)(?=\n## |\Z)", "\n".join(commands()), re.DOTALL))
    shown = [
        (page.name, *found)
        for page in PAGES
        for found in re.findall(r"beatlake (\w+)((?: [^`\n|]*)?)", page.read_text(encoding="utf-8").replace("\\\n", ""))
        if found[0] in known
    ]
    assert len(shown) > 30
    for page, name, words in shown:
        assert [option for option in re.findall(r"(?<= )--[\w-]+", words) if option not in known[name]] == [], page


def test_every_configuration_that_is_shown_is_valid():
    examples = [(page.name, text) for page in PAGES for text in blocks(page, "toml")]
    assert len([parse_config(text.encode(), name) for name, text in examples]) >= 3


@pytest.mark.parametrize(
    ("page", "language", "runner"),
    [("getting-started.md", "sh", ["bash", "-ec"]), ("python.md", "python", [sys.executable, "-c"])],
)
def test_the_walk_through_runs_as_written(page, language, runner, prefect, tmp_path):
    write_cohort(tmp_path / "recordings", 1)
    write_csv(tmp_path / "recordings" / "sub-01" / "pulse.csv", duration_s=130)
    shutil.copy(tmp_path / "recordings" / "sub-01" / "pulse.csv", tmp_path)
    script = "\n".join(blocks(DOCS / page, language))
    env = os.environ | {"PATH": f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"}
    done = subprocess.run([*runner, script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "rmssd_ms" in done.stdout and (tmp_path / "beatlake.duckdb").exists()
