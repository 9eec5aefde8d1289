"""Every shell command in the README and the docs is run as it is written, and every link leads somewhere."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [(page, block) for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)]
# A block that starts servers, installs or takes minutes cannot run here. These files run its commands.
ELSEWHERE = {
    "./run serve": "tests/server.py",
    "credit-pricer worker": "tests/jobs/test_no_lost_job.py",
    "pip install": "tests/client/test_wheel.py",
    "./run validate": "tests/test_validation.py",
}
NEEDS_DOCKER = "docker "


def runnable(block):
    return not any(command in block for command in (*ELSEWHERE, NEEDS_DOCKER))


@pytest.mark.slow
@pytest.mark.parametrize(
    "block", [pytest.param(block, id=f"{page.stem}-{n}") for n, (page, block) in enumerate(BLOCKS) if runnable(block)]
)
def test_commands(block, server, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    for name, command in [
        ("run", f"'{sys.executable}' -m app"),  # The real one would only make the environment that this runs in.
        ("credit-pricer", f"'{sys.executable}' -m app"),
        ("curl", f"'{shutil.which('curl')}' --fail-with-body --noproxy '*'"),
    ]:
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (tmp_path / name).chmod(0o755)
    script = re.sub(r"(localhost|127\.0\.0\.1):8000", server.url.removeprefix("http://"), block)
    environment = server.environment | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for output in re.findall(r"(?:--output|-o|>) (\S+\.\w+)", block):
        assert next(tmp_path.rglob(output)).stat().st_size > 100


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
