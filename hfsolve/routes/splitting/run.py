"""Put the route's parts together, and run them."""

from __future__ import annotations

from hfsolve.presolve.equilibrate import Equilibrate
from hfsolve.programs.packed import PackedAssembly
from hfsolve.routes.route import Task
from hfsolve.routes.splitting.search import Search


def solve(task: Task) -> None:
    context = task.forms.native.presolved
    context = context.through(Equilibrate(context.problem))
    start = context.begin("splitting", task.start)
    Search(PackedAssembly(context.problem, context.workers), context, task.has_successor).solve(start)
