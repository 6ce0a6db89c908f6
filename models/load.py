"""From a study's `model` entry to a Model."""

import importlib
import traceback
from collections.abc import Mapping
from pathlib import Path

from ..errors import ModelError, NestriskError
from .builtin import builtin
from .contract import Model
from .user.bundle import Bundle
from .user.python_model import PythonModel

_HOME = str(Path(__file__).parent.parent)
_LAYERS = tuple(str(Path(_HOME, layer)) for layer in ("models", "pipeline"))


def users_trace(error: BaseException) -> str:
    """The error's traceback, without the frames that are ours or the import machinery's."""
    summary = traceback.TracebackException.from_exception(error)
    frames = [
        f
        for f in summary.stack
        if not f.filename.startswith((*_LAYERS, "<frozen", importlib.__file__))
    ]
    summary.stack = traceback.StackSummary.from_list(frames)
    return "".join(summary.format())


def load_model(entry: object, folder: Path) -> Model:
    if callable(entry):
        return PythonModel(entry)
    if isinstance(entry, Mapping):
        from .formula import FormulaModel

        return FormulaModel(entry["formula"], entry["random"])
    place, colon, name = str(entry).rpartition(":")
    if name.endswith(".py"):
        raise NestriskError(f"Name the function too, as in {entry}:my_model.")
    if not colon:
        return builtin(name)
    file = (folder / Path(place).expanduser()).resolve()
    beside = folder.resolve() / f"{place.replace('.', '/')}.py"
    if place.endswith(".py") and not file.is_file():
        raise NestriskError(f"There is no file {file}. Paths are relative to the study file.")
    try:
        if place.endswith(".py"):
            return PythonModel.from_bundle(
                Bundle.read(file.parent, file.stem.replace(".", "_"), file), name
            )
        if beside.is_file():
            return PythonModel.from_bundle(Bundle.read(folder.resolve(), place, beside), name)
        return _from_module(place, name)
    except NestriskError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"Loading {place} raised {error!r}. Fix it and run again.", users_trace(error)
        ) from None


def _from_module(module: str, name: str) -> Model:
    try:
        function = getattr(importlib.import_module(module), name, None)
    except ModuleNotFoundError as error:
        if not module.startswith(str(error.name)):
            raise
        raise NestriskError(
            f"There is no module {module!r}. Install it, or name a file, as in {module}.py:{name}."
        ) from None
    if not callable(function):
        raise NestriskError(f"The module {module} has no function {name!r}. Check the spelling.")
    return PythonModel(function)
