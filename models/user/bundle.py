"""A model's file and the modules beside it, as text that any process can import.

Each bundle imports under a package name of its own, so two studies that both have a `helper.py`
can share a process or a worker.
"""

import ast
import atexit
import builtins
import hashlib
import importlib
import importlib.abc
import importlib.util
import linecache
import pickle
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_LOCK = threading.RLock()
_STARTS_PROCESSES = re.compile("multiprocessing|ProcessPool|joblib")


def _imported(source: str, package: str) -> Iterator[str]:
    """Every dotted name that the source may import, wherever the statement stands."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".") if package and node.level else []
            base = [*parents[: len(parents) - node.level + 1], *filter(None, [node.module])]
            yield from (".".join([*base, alias.name]) for alias in node.names)


@dataclass(frozen=True)
class Bundle(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """`sources` maps a module's dotted name to its path within `folder` and its text."""

    folder: str
    main: str
    sources: dict[str, tuple[str, str]]

    @classmethod
    def read(cls, folder: Path, main: str, file: Path) -> "Bundle":
        """From the module named `main`, which is in `file`, under `folder`."""
        sources: dict[str, tuple[str, str]] = {}
        pending = [*_beside(folder, main.split(".")[:-1]), (main, file)]
        while pending:
            name, path = pending.pop()
            if name in sources:
                continue
            text = importlib.util.decode_source(path.read_bytes()) if path.is_file() else ""
            sources[name] = path.relative_to(folder).as_posix(), text
            compile(text, str(path), "exec")
            package = name if path.name == "__init__.py" else name.rpartition(".")[0]
            for dotted in _imported(text, package):
                pending += _beside(folder, dotted.split("."))
        return cls(str(folder), main, sources)

    @cached_property
    def package(self) -> str:
        content = repr((self.folder, sorted(self.sources.items())))
        return f"_nestrisk_model_{hashlib.sha256(content.encode()).hexdigest()[:16]}"

    def load(self) -> ModuleType:
        with _LOCK:
            if self not in sys.meta_path:
                sys.meta_path.insert(0, self)
                if any(_STARTS_PROCESSES.search(text) for _, text in self.sources.values()):
                    self._show_to_children()
            return importlib.import_module(f"{self.package}.{self.main}")

    def _show_to_children(self) -> None:
        """Put a stub on the path, by which a new process can import the bundle's functions."""
        folder = Path(tempfile.mkdtemp(prefix="nestrisk-"), self.package)
        atexit.register(shutil.rmtree, folder.parent, ignore_errors=True)
        folder.mkdir()
        stub = (
            f"import pickle, sys\nsys.meta_path.insert(0, pickle.loads({pickle.dumps(self)!r}))\n"
        )
        (folder / "__init__.py").write_text(stub)
        sys.path.append(str(folder.parent))

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != self.package or (name and name not in self.sources):
            return None
        is_package = not name or self.sources[name][0].endswith("__init__.py")
        return ModuleSpec(fullname, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if name := module.__name__.partition(".")[2]:
            relative, text = self.sources[name]
            module.__file__ = file = str(Path(self.folder, relative))
            linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
            exec(compile(text, file, "exec"), vars(module))

    def _import(
        self,
        name: str,
        outer: Any = None,
        inner: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        # A model file named after the package that it uses still means the package.
        is_bundled = top in self.sources and not (top == self.main and _installed(top, self.folder))
        if level or not is_bundled:
            return builtins.__import__(name, outer, inner, fromlist, level)
        module = builtins.__import__(f"{self.package}.{name}", outer, inner, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]


def _installed(name: str, folder: str) -> bool:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return False
    return spec is not None and not str(spec.origin).startswith(folder)


def _beside(folder: Path, parts: list[str]) -> list[tuple[str, Path]]:
    """The packages and the module along a dotted name, as far as they lie in the folder."""
    modules: list[tuple[str, Path]] = []
    for depth in range(1, len(parts) + 1):
        name, place = ".".join(parts[:depth]), folder.joinpath(*parts[:depth])
        module, package = place.with_name(f"{place.name}.py"), place / "__init__.py"
        if name in sys.stdlib_module_names or name == "nestrisk":
            break
        if module.is_file() and not package.is_file():
            return [*modules, (name, module)]
        if not (
            package.is_file()
            or (place.is_dir() and (depth > 1 or not _installed(name, str(folder))))
        ):
            break
        modules.append((name, package))
    return modules
