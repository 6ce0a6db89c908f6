"""Running tasks on a Dask cluster without ever harming it.

A task that a worker cannot unpickle can shut that worker down. So a job travels as bytes and is
loaded inside the task, and whatever goes wrong there comes back as a value.
"""

import contextlib
import functools
import hashlib
import itertools
import multiprocessing
import pickle
import queue
import time
import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import NestriskError, RunError
from ...models.user.functions import pickled_by_value
from ...storage.manifest import NAME, Manifest
from ...storage.store import Store
from .health import Health
from .job_pool import JobPool
from .native_threads import call_single_threaded
from .progress import watcher
from .quarantine import quarantined
from .runners import Item, Result, Runner

_DEATHS_PER_TASK = 3
_RESUME = "Finished blocks are kept if there is a store; run the same command again to resume."


@functools.cache
def build() -> str:
    """A digest of nestrisk's own source, which two installations of one version share."""
    home, digest = Path(__file__).parents[2], hashlib.sha256()
    for layer in ("estimators", "models", "pipeline", "storage"):
        for file in sorted((home / layer).rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@functools.lru_cache(maxsize=2)
def _loaded(payload: bytes) -> Any:
    try:
        return pickle.loads(payload)
    except (Exception, SystemExit) as error:
        raise RunError(
            f"A worker could not load the model: {error!r}. Install what it imports on "
            "every worker."
        ) from None


@dataclass(frozen=True, repr=False)
class Pickled:
    payload: bytes

    def __call__(self, *args: Any) -> Any:
        # Loading comes first, as the model's imports may bring a BLAS of their own.
        job, process = _loaded(self.payload), multiprocessing.current_process()
        # Dask's workers are daemons, which may not start the process pool that a model might want.
        settings: dict[str, Any] = vars(process)["_config"]
        was_daemon, settings["daemon"] = settings.get("daemon"), False
        try:
            return call_single_threaded(job, *args)
        finally:
            if was_daemon:
                settings["daemon"] = True


def check_visible(store: Store) -> None:
    """Refuse to write unless this process sees the very store that the driver made."""
    seen = store.files.read(NAME) and Manifest.read(store.files)
    if not seen or seen.id != store.manifest.id:
        raise RunError(
            f"A worker does not see the store at {store.files.root}. Unless it was deleted, moved "
            "or taken over by another run, put it on a file system that every worker mounts at "
            "that path, or on S3."
        )


def _write_test(store: Store, name: str) -> None:
    check_visible(store)
    store.files.write(name, b"")


def _entry() -> Callable[..., bytes]:
    """The function that workers run. Being local, it is pickled whole and needs no import."""
    module, expected = __name__, build()

    def nestrisk_task(payload: bytes, item: Any, suspect: bool = False) -> bytes:
        import importlib
        import pickle

        try:
            remote = importlib.import_module(module)
            if remote.build() != expected:
                return pickle.dumps(
                    ("install", f"has another nestrisk (build {remote.build()}, not {expected})")
                )
        except Exception as error:
            return pickle.dumps(("install", f"cannot import nestrisk ({error!r})"))
        return bytes(remote.run_task(payload, item, suspect))

    return nestrisk_task


def run_task(payload: bytes, item: Any, suspect: bool = False) -> bytes:
    """A `suspect` task was on a worker that died."""
    try:
        if suspect:
            return bytes(quarantined(run_task, payload, item))
        return pickle.dumps(("done", Pickled(payload)(item) if payload else None))
    except NestriskError as error:
        return pickle.dumps(("failed", error))
    except (Exception, SystemExit):
        return pickle.dumps(
            ("failed", RunError(f"A task failed on a worker:\n{traceback.format_exc()}"))
        )


def _opened(reply: bytes, who: str = "A worker") -> Any:
    state, value = pickle.loads(reply)
    if state == "install":
        raise RunError(f"{who} {value}. Install this same nestrisk there, and restart it.")
    if state == "failed":
        raise value
    return value


class Remote(Runner):
    """`patience` is the seconds to go on without a worker. `most` is their greatest number.

    `is_own` says that nestrisk started the cluster. `pool` holds its jobs, in a batch system.
    """

    def __init__(
        self,
        client: Any,
        patience: float,
        most: int = 0,
        is_own: bool = False,
        pool: JobPool | None = None,
    ) -> None:
        self.client, self.patience, self.most, self.pool = client, patience, most, pool
        self.health, self.wanted = Health(client, is_own), 0.0
        self.threads, self.checked, self.staffed = 0, 0.0, time.monotonic()
        with self._connected():
            _opened(client.run_on_scheduler(_entry(), b"", None), "The scheduler")
            if not self._census():
                watcher().note(f"Waiting up to {patience:g} s for a worker.")
            # An adaptive cluster starts workers only when it has something to do.
            self.call(str)
            for address, reply in self._on_each(b"", None).items():
                _opened(reply, f"The worker at {address}")

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except NestriskError:
            raise
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise RunError(
                f"The connection to the scheduler was lost ({error!r:.200}). {_RESUME}"
            ) from None

    def _census(self) -> int:
        """The workers' threads, counted once a second. Having none for too long is an error."""
        now = time.monotonic()
        if now - self.checked > 1:
            if self.client.status != "running":
                raise OSError(f"the client is {self.client.status}")
            workers = self.health.workers()
            if self.pool:
                self.pool.staff(workers, self.wanted)
            self.threads, self.checked = sum(worker.threads for worker in workers), time.monotonic()
            if self.threads:
                self.staffed = now
            elif now - self.staffed > self.patience:
                raise RunError(
                    f"The cluster has had no workers for {self.patience:g} s. Start some, or "
                    f"raise timeout. {_RESUME}"
                )
        return self.threads

    def _within(self, seconds: float, request: Callable[[], Any]) -> Any:
        return self.client.sync(request, callback_timeout=seconds)

    def _on_each(self, payload: bytes, item: Any) -> dict[str, bytes]:
        """A check on every worker. If one does not answer, the tasks themselves check the rest."""
        with contextlib.suppress(TimeoutError):
            call = functools.partial(self.client.run, _entry(), payload, item, on_error="ignore")
            return dict(self._within(60, call))
        return {}

    def _result(self, future: Any) -> Any:
        """A future's value, which has to be computed again if its worker has just died."""
        wait = 2.0
        while True:
            with contextlib.suppress(TimeoutError):
                return self._within(wait, lambda: self.client.gather(future, asynchronous=True))
            wait = min(2 * wait, 60) if self._census() else 1.0

    def map(
        self, job: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result]]:
        from distributed import KilledWorker

        entry, pending = _entry(), iter(items)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[Any, tuple[Item, int]] = {}
        payload = pickled_by_value(job)

        def submit(item: Item, deaths: int) -> None:
            future = self.client.submit(
                entry, shared, item, deaths > 0, key=f"nestrisk-{uuid.uuid4().hex}"
            )
            running[future] = item, deaths
            future.add_done_callback(finished.put)

        try:
            with self._connected():
                shared = self.client.submit(bytes, payload, key=f"nestrisk-job-{uuid.uuid4().hex}")
                while True:
                    room = 2 * max(self._census(), self.most, 1) + 1 - len(running)
                    for item in itertools.islice(pending, max(room, 0)):
                        submit(item, 0)
                    if not running:
                        return
                    try:
                        future = finished.get(timeout=0.5)
                        reply = self._result(future)
                    except queue.Empty:
                        continue
                    except KilledWorker:
                        item, deaths = running.pop(future)
                        if deaths + 1 >= _DEATHS_PER_TASK:
                            raise RunError(
                                "Workers keep dying, even with the model in a process of its own. "
                                f"They may be short of memory; try a smaller block. {_RESUME}"
                            ) from None
                        submit(item, deaths + 1)
                        continue
                    yield running.pop(future)[0], _opened(reply)
        finally:
            for future in running:
                future.release()

    def compute(self, collection: Any) -> Any:
        self.expect(collection.npartitions)
        with self._connected():
            return self._result(self.client.compute(collection))

    def expect(self, workers: float) -> None:
        self.wanted = workers

    def task_seconds(self) -> float:
        # One scheduler feeds every worker, at some milliseconds a task.
        return max(super().task_seconds(), 0.02 * self.threads)

    def portable(self, job: Callable[..., Result]) -> Callable[..., Result]:
        return Pickled(pickled_by_value(job))

    def check_store(self, store: Store) -> None:
        name = f"{NAME}.{uuid.uuid4().hex[:12]}.partial"
        payload = pickle.dumps(functools.partial(_write_test, store))
        try:
            with self._connected():
                replies = self._on_each(payload, name)
            for address, reply in replies.items():
                _opened(reply, f"The worker at {address}")
            if replies and store.files.read(name) is None:
                raise RunError(
                    f"The workers write to their own copy of {store.files.root}. Use a shared "
                    "file system or S3."
                )
        finally:
            store.files.remove(name)
