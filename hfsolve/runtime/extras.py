"""Optional dependencies."""

from __future__ import annotations

import importlib.util

from hfsolve.runtime.errors import InputError


class MissingExtra(InputError, ImportError):
    """A feature needs a package that is not installed."""


def require_extra(extra: str, module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise MissingExtra(
            f"this needs {module}, from the '{extra}' extra; in a checkout of hfsolve run: pip install '.[{extra}]' "
            f"(or install 'hfsolve[{extra}]' from wherever hfsolve came)"
        )
