import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import hfsolve

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def benchmarks():
    folder = os.environ.get("HFSOLVE_BENCHMARKS")
    if not folder:
        pytest.skip("set HFSOLVE_BENCHMARKS to the folder that scripts/fetch_benchmarks.py fills")
    assert Path(folder).is_dir(), f"HFSOLVE_BENCHMARKS names no folder: {folder}"
    return Path(folder)


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def read(write):
    return lambda name, content, **options: hfsolve.read(write(name, content), **options)
