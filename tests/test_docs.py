"""The manual's shell and Python blocks run, in order, and its links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from support import ROOT, environment, launch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(line, cli):
    words = shlex.split(line)
    if words[:3] == ["python", "-m", "lstpf_mpi"]:
        cli(shlex.join(words[3:]))
    elif words[0] == "mpirun":
        launch(words[4:], int(words[2]))
    else:
        subprocess.run(line, shell=True, check=True, env=environment(), timeout=60)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_examples_run(page, cli):
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":  # its first line names the file
            Path(code.split()[1]).write_text(code)
        else:
            for line in code.replace("\\\n", "").splitlines():
                run_command(line, cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]
