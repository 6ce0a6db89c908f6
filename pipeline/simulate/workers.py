"""Whether a model runs on threads or in processes, where no cluster is given."""

import contextlib

from ...models.user.python_model import PythonModel
from ..cluster.connect import open_runner
from ..cluster.progress import watcher
from ..cluster.runners import Runner, Threads
from .experiment import Experiment
from .probe import GLOBAL_RANDOM
from .setup import Setup


def wants_processes(experiment: Experiment) -> bool:
    """A scalar model holds the interpreter, and only a process can be stopped for certain."""
    model = experiment.model
    return model.scalar or (model.user_defined and experiment.rules.timeout is not None)


def suited(runner: Runner, setup: Setup, stack: contextlib.ExitStack) -> Runner:
    """The runner, or processes in place of threads for a model that keeps state.

    A function of the caller's own stays in this process, as the caller may be watching its state.
    """
    model = setup.experiment.model
    if not (setup.state and isinstance(runner, Threads) and runner.workers > 1):
        return runner
    said = f"The model {model.name} {setup.state}"
    is_from_a_file = isinstance(model, PythonModel) and model.origin is not None
    if runner.is_default and (is_from_a_file or setup.state == GLOBAL_RANDOM):
        watcher().note(f"{said}, so it runs in worker processes.")
        return stack.enter_context(open_runner(None, processes=True))
    watcher().note(f"{said}, so its calls take turns. A cluster of kind: local uses every core.")
    return runner
