"""The installed product, in a clean environment outside the checkout. This needs a package index."""

import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import DATA, ROOT


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaging")
    shutil.copytree(ROOT / "hfsolve", folder / "source" / "hfsolve", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder / "source")
    run(sys.executable, "-m", "venv", folder / "env", check=True)
    pip = folder / "env" / "bin" / "pip"
    run(pip, "wheel", "--no-deps", folder / "source", cwd=folder, check=True)
    run(pip, "install", "--no-compile", "--only-binary", ":all:", *folder.glob("*.whl"), check=True)
    shutil.rmtree(folder / "source")
    return folder


def test_the_wheel_is_typed_and_has_the_schema(installed):
    names = zipfile.ZipFile(next(installed.glob("*-py3-none-any.whl"))).namelist()
    assert {"hfsolve/py.typed", "hfsolve/formats/hyp.schema.json"} <= set(names)


def test_the_wheel_solves_every_example(installed):
    done = run(installed / "env/bin/hfsolve", "batch", DATA, "-j2", "--expect", DATA / "optima.csv", cwd=installed)
    assert (done.returncode, done.stderr) == (0, "6 file(s): 6 ok\n")


@pytest.mark.parametrize(
    ("extra", "command"),
    [
        ("plot", ["hfsolve", DATA / "bakery.mps", "--plot", "p.png"]),
        ("cluster", ["hfsolve", "batch", DATA, "--scheduler", "tcp://127.0.0.1:1"]),
        ("cvxpy", ["python", "-c", "import hfsolve.cvxpy"]),
    ],
)
def test_a_missing_extra_names_its_install_command(installed, extra, command):
    done = run(installed / "env" / "bin" / command[0], *command[1:], cwd=installed)
    assert done.returncode != 0 and f"pip install '.[{extra}]'" in done.stderr
