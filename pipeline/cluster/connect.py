"""From a cluster file, a Client or nothing to a runner."""

import asyncio
import contextlib
import logging
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from ...errors import NestriskError, RunError, import_extra
from .batch import batch_cluster
from .calls import OWN_PROCESS
from .config import BATCH_SYSTEMS, LOOPBACK, Cluster
from .job_pool import JobPool
from .native_threads import single_threaded
from .remote import Remote
from .runners import Runner, Threads

# Ctrl-C reaches the whole process group, and it is the driver's to act on. So is standard output.
_WORKER_PRELOAD = "import os, signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\nos.dup2(2, 1)\n"
_WORKER_PRELOAD += f"os.environ[{OWN_PROCESS!r}] = ''\n"
# A model that makes many objects would have the collector search all of Dask's, again and again.
_WORKER_PRELOAD += "import gc\ngc.freeze()\ngc.set_threshold(20_000)\n"
_OWN_CLUSTER = {
    # A model that holds the GIL for minutes is slow, not dead.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.tick.limit": "1 day",
    # These feed a dashboard that is not there, and take processor time in each worker.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}


def is_local(given: Any) -> bool:
    """Whether the workers are sure to see this machine's files."""
    return given is None or (
        not hasattr(given, "run_on_scheduler") and Cluster.load(given).kind in ("threads", "local")
    )


def client_of(source: Any) -> Any:
    """The Client without which some lazy data cannot be computed, or None.

    That is so if they are persisted on its workers, or are to be rechunked or shuffled by them.
    """
    from dask.base import is_dask_collection

    if "distributed" not in sys.modules or not is_dask_collection(source):
        return None
    import distributed

    if futures := distributed.futures_of(source):
        return futures[0].client
    names = (str(key[0] if isinstance(key, tuple) else key) for key in source.__dask_graph__())
    if any(name.startswith("shuffle-barrier") for name in names):
        with contextlib.suppress(ValueError):
            return distributed.default_client()
    return None


@contextlib.contextmanager
def open_runner(given: Any, processes: bool = False) -> Iterator[Runner]:
    """With no cluster: threads, or local worker processes if `processes`. A Client is left open."""
    import dask
    from dask.system import CPU_COUNT

    with contextlib.ExitStack() as stack:
        stack.enter_context(single_threaded())
        # Where there is a default Client, Dask may otherwise rechunk in a way that needs it.
        stack.enter_context(dask.config.set({"array.rechunk.method": "tasks"}))
        if hasattr(given, "run_on_scheduler"):
            if given.status != "running":
                raise NestriskError(f"The Client is {given.status}. Pass one that is connected.")
            yield Remote(given, Cluster(kind="local").patience)
            return
        cluster = Cluster.load(
            {"kind": "local" if processes else "threads"} if given is None else given
        )
        if cluster.kind == "threads":
            yield Threads(cluster.workers or CPU_COUNT, is_default=given is None)
            return
        stack.enter_context(_quiet())
        try:
            client = _connect(cluster, stack, CPU_COUNT)
        except NestriskError:
            raise
        except Exception as error:
            raise RunError(
                f"Could not start or reach the {cluster.kind} cluster: {error}. Check the cluster "
                "file's settings."
            ) from error
        pool = None
        if cluster.kind in BATCH_SYSTEMS:
            stack.enter_context((pool := JobPool(client.cluster, cluster)).closing())
        most = cluster.adapt.maximum if cluster.adapt else 0
        yield Remote(client, cluster.patience, most, cluster.kind != "scheduler", pool)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs pages about faults that are handled here, or reported in a sentence."""
    import distributed  # noqa: F401  Importing it sets the levels that are changed below.

    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado.application")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(
            logging.DEBUG
            if logging.getLogger("nestrisk").level == logging.DEBUG
            else logging.CRITICAL
        )
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Stop new processes from running the user's script again. Models reach them by value."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.pop("__file__", None)
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


def _connect(cluster: Cluster, stack: contextlib.ExitStack, cores: int) -> Any:
    import dask
    import distributed

    settings: dict[str, Any] = {"security": cluster.security(), "set_as_default": False}
    if cluster.kind == "scheduler":
        file = cluster.scheduler_file and cluster.folder / cluster.scheduler_file.expanduser()
        if file and not file.is_file():
            raise NestriskError(f"There is no scheduler file {file}. Start the scheduler first.")
        settings |= {"scheduler_file": file and str(file), "timeout": min(cluster.patience, 30)}
        target = cluster.address
    else:
        stack.enter_context(dask.config.set(_OWN_CLUSTER))
        if cluster.kind == "local":
            target = _local(cluster, stack, cores)
        else:
            target = _ssh(cluster) if cluster.kind == "ssh" else batch_cluster(cluster)
        stack.callback(_close, target)
    client: Any = distributed.Client(target, **settings)
    stack.callback(_close, client)
    if cluster.kind == "ssh":
        client.sync(_drain, target)
    return client


async def _drain(target: Any) -> None:
    """Pass on what ssh's workers print. Nothing else reads it, and they would block."""

    async def copy(stream: Any) -> None:
        with contextlib.suppress(Exception):
            async for line in stream:
                if " - distributed." not in line:
                    sys.stderr.write(line)

    processes = [node.proc for node in (target.scheduler, *target.workers.values())]
    streams = [stream for process in processes for stream in (process.stdout, process.stderr)]
    target.draining = [asyncio.ensure_future(copy(stream)) for stream in streams]


def _close(thing: Any) -> None:
    with contextlib.suppress(Exception):
        thing.close(timeout=10)


def _local(cluster: Cluster, stack: contextlib.ExitStack, cores: int) -> Any:
    from distributed import LocalCluster

    stack.enter_context(_main_hidden())
    return LocalCluster(
        n_workers=cluster.workers or cores,
        threads_per_worker=1,
        memory_limit=None,
        host="127.0.0.1",
        dashboard_address=LOOPBACK,
        worker_dashboard_address=LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        security=cluster.security(),
        silence_logs=logging.CRITICAL,
        preload=_WORKER_PRELOAD,
        env={"VECLIB_MAXIMUM_THREADS": "1"},
        local_directory=stack.enter_context(
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        ),
    )


def _ssh(cluster: Cluster) -> Any:
    from distributed import SSHCluster

    import_extra("asyncssh", "cluster")
    assert cluster.hosts is not None
    if cluster.tls:
        raise NestriskError(
            "For ssh with TLS, start the cluster with dask ssh and use kind: scheduler."
        )
    options = dict(cluster.options)
    scheduler = {
        "port": 0,
        "dashboard": False,
        "dashboard_address": LOOPBACK,
        "host": cluster.hosts[0],
    }
    workers = {"n_workers": cluster.workers or 1, "nthreads": 1, "dashboard_address": LOOPBACK}
    return SSHCluster(
        cluster.hosts,
        remote_python=cluster.python,
        scheduler_options=scheduler | options.pop("scheduler_options", {}),
        worker_options=workers | options.pop("worker_options", {}),
        **options,
    )
