"""The process that solves one file of a batch. It ends as soon as its parent does, however that dies.

The parent keeps standard input open. The first argument tells how many bytes of it are the problem.
"""

from __future__ import annotations

import io
import os
import sys
from threading import Thread

from hfsolve.cli import main
from hfsolve.cli.quick_import import import_solver


def _exit_with_parent(descriptor: int) -> None:
    while os.read(descriptor, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    lifeline = os.dup(sys.stdin.fileno())
    sys.stdin = io.TextIOWrapper(io.BytesIO(sys.stdin.buffer.read(int(sys.argv.pop(1)))))
    # On Windows, a library that looks at standard input as it loads waits for any thread that is reading it.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    import_solver()
    Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()
    main()
