"""The examples of the manual, run as they stand."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import DATA, ROOT, cli

import hfsolve

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), flags=re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(DATA, tmp_path / "data")
    return tmp_path


@pages_with("console")
def test_commands(page, checkout):
    """Each must succeed, and print the verdict that the page shows."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, *shown = example.replace("scripts/run", "hfsolve").splitlines()
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], cwd=checkout, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, (command, done.stderr)
        verdicts = ("status", "method", "terms", "chosen", "value", "efficiency")
        assert all(line in done.stdout for line in shown if line.startswith(verdicts)), command


@pages_with("python")
def test_python(page, checkout):
    done = subprocess.run(
        [sys.executable, "-c", "".join(blocks(page, "python"))], cwd=checkout, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pages_with("json")
def test_models(page, read):
    for model in blocks(page, "json"):
        optimum = -math.log(3) if "log_weight" in model else -1
        assert hfsolve.solve(read("p.hyp.json", model), 1e-5).objective == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("command", [[], ["verify"], ["batch"], ["plot"], ["convert"], ["design"]])
def test_every_option_is_documented(command):
    page = ROOT / "docs" / ("design.md" if command == ["design"] else "command-line.md")
    options = set(re.findall(r"--[a-z][a-z-]+", cli(*command, "--help").stdout)) - {"--help", "--jsonl"}
    assert options and options <= set(re.findall(r"--[a-z][a-z-]+", page.read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
