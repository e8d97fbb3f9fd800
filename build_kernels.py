"""Hatchling's build hook, which compiles hfsolve/kernels/*.cpp: with the machine's compiler, or else with ziglang's."""

from __future__ import annotations

import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

KERNELS = Path(__file__).resolve().parent / "hfsolve" / "kernels"
ENDING = ".dll" if sys.platform == "win32" else ".so"
# Without contraction, every compiler and instruction set gives the same digits.
FLAGS = ["-O2", "-g0", "-shared", "-std=c++17", "-fno-exceptions", "-fno-rtti", "-ffp-contract=off", "-Wno-psabi"]
# The kernels use no library but for memset and memcpy, which the process has loaded.
FLAGS += {"win32": [], "darwin": []}.get(sys.platform, ["-fPIC", "-nostdlib", "-fno-stack-protector"])
ZIG = [sys.executable, "-m", "ziglang", "cc", "-fno-sanitize=all"]


def _compile(command: list[str], sources: list[Path], library: Path) -> None:
    """A process that has the old library loaded keeps it, since the new one takes its name only when it is whole."""
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), "zig")
        arguments = [*command, *FLAGS, *map(str, sources), "-o", library.name]
        done = subprocess.run(arguments, cwd=folder, env=os.environ | caches, capture_output=True, text=True)
        if done.returncode:
            raise OSError(f"{command[0]} failed:\n{done.stderr}")
        Path(folder, library.name).replace(library)


@cache
def _own_compiler() -> list[str] | None:
    """The first of $CXX and the usual names that takes the kernels' number types."""
    for name in filter(None, [os.environ.get("CXX"), "c++", "g++", "clang++"]):
        with tempfile.TemporaryDirectory() as folder:
            (probe := Path(folder, "probe.cpp")).write_text(f'#include "{(KERNELS / "numbers.hpp").as_posix()}"\n')
            try:
                _compile(shlex.split(name), [probe], Path(folder, f"probe{ENDING}"))
            except OSError:
                continue
        return shlex.split(name)
    return None


def _commands() -> dict[str, list[str]]:
    """For each library. Unless it is told otherwise, zig builds for the very processor that it runs on."""
    own = _own_compiler()
    commands = {"baseline": own or [*ZIG, "-mcpu=baseline"]}
    if platform.machine().lower() in ("x86_64", "amd64"):
        commands["avx2"] = [*own, "-mavx2", "-mfma"] if own else [*ZIG, "-mcpu=x86_64_v3"]
    return commands


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if _own_compiler() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sources, commands = sorted(KERNELS.glob("*.cpp")), _commands()
        libraries = [KERNELS / f"lib{name}{ENDING}" for name in commands]
        with ThreadPoolExecutor() as pool:
            list(pool.map(_compile, commands.values(), [sources] * len(commands), libraries))
        # They are loaded by ctypes, so any Python will do. Only an audit could promise a manylinux tag.
        system = next(tag for tag in platform_tags() if "linux" not in tag or tag.startswith("linux"))
        build_data.update(pure_python=False, tag=f"py3-none-{system}")
        build_data["artifacts"] += [f"/hfsolve/kernels/{library.name}" for library in libraries]
