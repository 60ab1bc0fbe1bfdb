"""Which kind of scale a problem gets."""

from mpiopt.box.scale import guessed_sizes, reach
from mpiopt.box.space import Space
from mpiopt.job.objective import Objective
from mpiopt.job.problem import Task
from mpiopt.job.settings import Settings
from mpiopt.solver.scale.fixed import FixedScale
from mpiopt.solver.scale.found import HUGE, FoundScale, may_shrink
from mpiopt.solver.scale.local import LocalScale
from mpiopt.system.errors import InputError


def make_scale(task: Task, settings: Settings) -> FixedScale:
    """Return the search for a problem, at the sizes of its first guess.

    The published methods keep to the box as it was given, and a local search to the sizes of its guess.
    """
    if settings.method != "auto":
        return FixedScale(task, settings, {})
    sizes = guessed_sizes(task.space.axes, task.x0)
    if task.objective.pareto:
        # No one point tells a front's sizes, and it may well span the box. Only a huge range says otherwise.
        axes = task.space.axes
        return FixedScale(task, settings, {i: s for i, s in sizes.items() if HUGE * s <= reach(axes[i])})
    is_local = task.confirmations == 1 and task.x0
    in_doubt = bool(sizes) or any(map(may_shrink, task.space.axes))
    return (FixedScale if not in_doubt else LocalScale if is_local else FoundScale)(task, settings, sizes)


def scale_for_list(task: Task, settings: Settings) -> FixedScale:
    """Return the search that a journal may have begun. If none can take the problem, a list needs none."""
    try:
        return make_scale(task, settings)
    except InputError:
        return make_scale(Task(task.name, Objective(float, Space([(0, 0)]))), Settings())
