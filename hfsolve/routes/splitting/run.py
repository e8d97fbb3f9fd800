"""Put the route's parts together, and run them."""

from __future__ import annotations

from hfsolve.builder.equilibrate import Equilibrate
from hfsolve.programs.packed import PackedAssembly
from hfsolve.routes.route import Task
from hfsolve.routes.splitting.search import Search


def solve(task: Task) -> None:
    link = task.forms.native.presolved
    link = link.through(Equilibrate(link.problem))
    start = link.begin("splitting", task.start)
    Search(PackedAssembly(link.problem, link.workers), link, task.has_successor).solve(start)
