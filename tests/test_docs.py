"""Runs what the manual shows.

`python` and `bash` blocks run, in order, in one folder for each page. `sh` blocks take too long or
need a cluster, so only their flags and scripts are checked.
"""

import os
import re
import shlex
import subprocess
import sys

import pytest
from absl import flags
from support import ROOT

import open_spiel_hs as hs
from open_spiel_hs import schedules
from open_spiel_hs.cli.main import COMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(schedules, "_registry", dict(schedules._registry))
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text, namespace = page.read_text(), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "bash":
            result = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert result.returncode == 0, result.stderr
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                check_without_running(shlex.split(line, comments=True))
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def check_without_running(words):
    match words:
        case ["open-spiel-hs", command, *rest]:
            COMMANDS[command].define(values := flags.FlagValues())
            values([command, *rest])
        case ["python", script, *_] if script != "-m":
            assert (ROOT / script).exists()
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()


def test_every_public_name_is_in_the_manual():
    more = *hs.exploitability.__all__, *hs.cpp.__all__
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in (*hs.__all__, *hs.holdem.__all__, *more) if name not in manual] == []
