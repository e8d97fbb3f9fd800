"""The product as built from its source archive, in a clean environment, on the oldest libraries that it allows.

This needs a package index.
"""

import subprocess
import sys
import tomllib
import zipfile

import pytest
from helpers import DATA, ROOT


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


def lowest(*extras):
    """The oldest release that each requirement allows. Those have wheels only for the oldest Python."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = project["dependencies"] + [line for extra in extras for line in project["optional-dependencies"][extra]]
    return [line.partition(",")[0].replace(">=", "==") if sys.version_info < (3, 12) else line for line in listed]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaging")
    run(sys.executable, "-m", "venv", folder / "env", check=True)
    pip = folder / "env" / "bin" / "pip"
    run(sys.executable, "-m", "hatchling", "build", "-t", "sdist", "-d", folder, cwd=ROOT, check=True)
    run(pip, "wheel", "--no-deps", *folder.glob("*.tar.gz"), cwd=folder, check=True)
    run(pip, "install", "--no-compile", "--only-binary", ":all:", *folder.glob("*.whl"), *lowest(), check=True)
    return folder


def test_the_wheel_is_typed_and_has_the_schema_and_the_kernels(installed):
    names = zipfile.ZipFile(next(installed.glob("*-py3-none-*_*.whl"))).namelist()
    assert {"hfsolve/py.typed", "hfsolve/formats/hyp.schema.json", "hfsolve/kernels/libbaseline.so"} <= set(names)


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


EXTRAS = """
import cvxpy as cp, numpy as np, scipy.io, hfsolve, hfsolve.cvxpy
hfsolve.cvxpy.register()
X = cp.Variable((3, 3), PSD=True)
print(cp.Problem(cp.Maximize(cp.log_det(X)), [cp.trace(X) == 3 * np.e]).solve(solver="HFSOLVE"))
scipy.io.savemat("m.mat", {"A": scipy.sparse.csc_matrix([[1.0, 0, 0, 0, 1]]), "b": -1, "c": 0, "K": {"l": 1, "s": 2}})
print(len(hfsolve.explain(hfsolve.read("m.mat")).conflict))
for ending in ("cbf", "dat-s", "hyp.json"):
    hfsolve.write(hfsolve.read("m.mat"), f"m.{ending}")
    print(hfsolve.solve(hfsolve.read(f"m.{ending}")).status.exit_code)
"""
CLUSTER = """
import subprocess, sys, distributed
settings = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
with distributed.LocalCluster(n_workers=1, **settings) as c:
    code = subprocess.run([sys.executable, "-m", "hfsolve", "batch", sys.argv[1], "--scheduler", c.scheduler_address])
sys.exit(code.returncode)
"""


def test_the_oldest_extras_work_together(installed):
    """As the last test, since it installs them."""
    tools = installed / "env" / "bin"
    done = run(tools / "pip", "install", "--no-compile", *lowest("cvxpy", "plot", "cluster", "fast"))
    assert done.returncode == 0, done.stderr
    done = run(tools / "python", "-c", EXTRAS, cwd=installed)
    assert list(map(float, done.stdout.split())) == pytest.approx([3, 3, 3, 4, 3], abs=1e-6), done.stderr
    assert run(tools / "hfsolve", DATA / "bakery.mps", "--plot", "p.png", cwd=installed).returncode == 0
    done = run(tools / "python", "-c", CLUSTER, DATA / "bakery.mps", cwd=installed, timeout=100)
    assert done.returncode == 0, done.stderr
