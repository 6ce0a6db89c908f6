"""Holding BLAS and OpenMP to one thread while nestrisk computes, in any process.

More threads would fight the workers, and change the order of a sum and so its last bits. A worker
may be shared, so its own settings come back as soon as the last of our tasks leaves it.
"""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


def _is_per_thread(library: Any) -> bool:
    layer = getattr(library, "threading_layer", None)
    return library.internal_api in ("openmp", "mkl") or (library.internal_api, layer) == (
        "openblas",
        "openmp",
    )


def _set(library: Any, threads: int) -> None:
    # threadpoolctl heeds only the first thread to set OpenBLAS, until that claim is cleared.
    clear = getattr(library, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    library.set_num_threads(threads)
    clear(force=True)


class _Libraries:
    """Some have one setting for the whole process, and some one for each thread."""

    def __init__(self) -> None:
        self.lock, self.users, self.modules = threading.Lock(), 0, 0
        self.loaded: list[Any] = []
        self.before: dict[str, tuple[Any, int]] = {}

    def hold(self) -> list[tuple[Any, int]]:
        """Returns this thread's own settings, for `release`."""
        with self.lock:
            # Searching takes milliseconds, and only an import can have brought a new library.
            if self.modules != (count := len(sys.modules)):
                self.loaded, self.modules = ThreadpoolController().lib_controllers, count
            per_thread = []
            for library in self.loaded:
                if (threads := library.num_threads) not in (1, None):
                    if _is_per_thread(library):
                        per_thread.append((library, threads))
                    else:
                        self.before.setdefault(library.filepath, (library, threads))
                    _set(library, 1)
            self.users += 1
            return per_thread

    def release(self, settings: list[tuple[Any, int]]) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                settings, self.before = [*settings, *self.before.values()], {}
            for library, threads in settings:
                _set(library, threads)


_LIBRARIES = _Libraries()
# Once it has seen so large a block freed, glibc reuses block-sized memory instead of returning it
# to the system and faulting it in again.
np.empty(31 << 20, np.uint8)


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    per_thread = _LIBRARIES.hold()
    try:
        yield
    finally:
        _LIBRARIES.release(per_thread)


def call_single_threaded(job: Callable[..., Any], *args: Any) -> Any:
    with single_threaded():
        return job(*args)
