"""From a cluster file, a Client or nothing to a runner."""

import contextlib
import logging
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import NestriskError, RunError, import_extra
from .remote import Remote
from .runners import Runner, Threads, tuned_process
from .settings import Section, Settings, Whole

_BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
_BATCH_KEYS = {
    "workers",
    "adapt",
    "cores",
    "memory",
    "walltime",
    "queue",
    "account",
    "prologue",
    "host",
    "python",
    "options",
}
_KEYS = {
    "threads": {"workers"},
    "local": {"workers"},
    "scheduler": {"address", "scheduler_file"},
    "ssh": {"hosts", "workers", "python", "options"},
    **dict.fromkeys(_BATCH_SYSTEMS, _BATCH_KEYS),
}
_REQUIRED = {"ssh": ("hosts",), **dict.fromkeys(_BATCH_SYSTEMS, ("cores", "memory", "walltime"))}
_LOOPBACK = "127.0.0.1:0"
# Ctrl-C reaches the whole process group, and it is the driver's to act on. So is standard output.
_WORKER_PRELOAD = "import os, signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\nos.dup2(2, 1)\n"
# A model that holds the GIL for minutes is slow, not dead.
_OWN_CLUSTER = {"distributed.scheduler.worker-ttl": None, "distributed.admin.tick.limit": "1 day"}

Workers = Annotated[Whole, Field(ge=1, le=100_000)]


class Tls(Section):
    ca_file: Path
    cert: Path
    key: Path


class Adapt(Section):
    minimum: Annotated[Whole, Field(ge=0)] = 0
    maximum: Workers


class Cluster(Settings):
    kind: Literal["threads", "local", "scheduler", "slurm", "pbs", "sge", "lsf", "ssh"]
    workers: Workers | None = None
    timeout: Annotated[float, Field(gt=0)] | None = None
    tls: Tls | None = None
    address: str | None = None
    scheduler_file: Path | None = None
    hosts: Annotated[list[str], Field(min_length=2)] | None = None
    adapt: Adapt | None = None
    cores: Workers | None = None
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    prologue: list[str] = []
    host: str | None = None
    python: str | None = None
    options: dict[str, Any] = {}

    @model_validator(mode="after")
    def _fits_the_kind(self) -> Self:
        allowed = _KEYS[self.kind] | (set() if self.kind == "threads" else {"timeout", "tls"})
        for key in sorted(self.model_fields_set - allowed - {"kind"}):
            raise ValueError(
                f"{key} has no meaning for kind: {self.kind}, which takes "
                f"{', '.join(sorted(allowed))}."
            )
        if missing := [key for key in _REQUIRED.get(self.kind, ()) if getattr(self, key) is None]:
            raise ValueError(f"kind: {self.kind} needs {' and '.join(missing)}.")
        if self.kind == "scheduler" and (self.address is None) == (self.scheduler_file is None):
            raise ValueError("kind: scheduler needs either address or scheduler_file.")
        if self.adapt and (self.workers or self.adapt.minimum > self.adapt.maximum):
            raise ValueError(
                "adapt takes the place of workers, and its minimum cannot exceed its maximum."
            )
        return self

    @property
    def patience(self) -> float:
        """Seconds to go on without any worker. Batch queues are slow, so they get an hour."""
        return self.timeout or (3600.0 if self.kind in _BATCH_SYSTEMS else 60.0)

    def security(self) -> Any:
        from distributed import Security

        if self.tls is None:
            return None
        ca_file, cert, key = (
            self.folder / path.expanduser()
            for path in (self.tls.ca_file, self.tls.cert, self.tls.key)
        )
        with self.at("tls"):
            for path in (ca_file, cert, key):
                if not path.is_file():
                    raise NestriskError(
                        f"There is no file {path}. Paths are relative to the cluster file."
                    )
        pairs = {
            f"tls_{role}_{part}": str(path)
            for role in ("client", "scheduler", "worker")
            for part, path in (("cert", cert), ("key", key))
        }
        return Security(require_encryption=True, tls_ca_file=str(ca_file), **pairs)


def is_local(given: Any) -> bool:
    """Whether the workers are sure to see this machine's files."""
    return given is None or (
        not hasattr(given, "run_on_scheduler") and Cluster.load(given).kind in ("threads", "local")
    )


@contextlib.contextmanager
def open_runner(given: Any, processes: bool = False) -> Iterator[Runner]:
    """With no cluster: threads, or local worker processes if `processes`. A Client is left open."""
    from dask.system import CPU_COUNT

    with contextlib.ExitStack() as stack:
        stack.enter_context(tuned_process())
        if hasattr(given, "run_on_scheduler"):
            if given.status != "running":
                raise NestriskError(f"The Client is {given.status}. Pass one that is connected.")
            yield Remote(given, Cluster(kind="local").patience)
            return
        cluster = Cluster.load(
            {"kind": "local" if processes else "threads"} if given is None else given
        )
        if cluster.kind == "threads":
            yield Threads(cluster.workers or CPU_COUNT)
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
        yield Remote(client, cluster.patience, cluster.adapt.maximum if cluster.adapt else 0)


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
            target = _ssh(cluster) if cluster.kind == "ssh" else _batch(cluster)
        stack.callback(_close, target)
    client: Any = distributed.Client(target, **settings)
    stack.callback(_close, client)
    if cluster.adapt:
        client.cluster.adapt(minimum=cluster.adapt.minimum, maximum=cluster.adapt.maximum)
    elif cluster.kind in _BATCH_SYSTEMS:
        # Holding the size steady replaces jobs that reach their walltime.
        size = cluster.workers or cluster.cores
        client.cluster.adapt(minimum=size, maximum=size)
    return client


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
        dashboard_address=_LOOPBACK,
        worker_dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": False},
        security=cluster.security(),
        silence_logs=logging.CRITICAL,
        preload=_WORKER_PRELOAD,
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
        "dashboard_address": _LOOPBACK,
        "host": cluster.hosts[0],
    }
    workers = {"n_workers": cluster.workers or 1, "nthreads": 1, "dashboard_address": _LOOPBACK}
    return SSHCluster(
        cluster.hosts,
        remote_python=cluster.python,
        scheduler_options=scheduler | options.pop("scheduler_options", {}),
        worker_options=workers | options.pop("worker_options", {}),
        **options,
    )


def _job_settings(cluster: Cluster) -> dict[str, Any]:
    account = "account" if cluster.kind in ("slurm", "pbs") else "project"
    named = {
        "queue": cluster.queue,
        account: cluster.account,
        "python": cluster.python,
        "security": cluster.security(),
    }
    return {
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "job_name": "nestrisk",
        "job_script_prologue": cluster.prologue,
        "worker_extra_args": ["--dashboard-address", _LOOPBACK],
        "protocol": "tls://" if cluster.tls else "tcp://",
        **{key: value for key, value in named.items() if value is not None},
        **cluster.options,
    }


def _batch_class(cluster: Cluster) -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return getattr(import_extra("dask_jobqueue", "cluster"), _BATCH_SYSTEMS[cluster.kind])


def _batch(cluster: Cluster) -> Any:
    settings = _job_settings(cluster)
    scheduler = {
        "dashboard": False,
        "dashboard_address": _LOOPBACK,
        **({"host": cluster.host} if cluster.host else {}),
    }
    return _batch_class(cluster)(
        scheduler_options=scheduler | settings.pop("scheduler_options", {}), **settings
    )


def job_script(given: Any) -> str | None:
    """The script that a batch system would be sent, or None for other kinds. Nothing is started."""
    cluster = Cluster.load(given)
    if cluster.kind not in _BATCH_SYSTEMS:
        return None
    settings = _job_settings(cluster)
    settings.pop("scheduler_options", None)
    if cluster.kind == "lsf":
        settings.setdefault("use_stdin", True)
    try:
        job = _batch_class(cluster).job_cls(
            f"{settings['protocol']}SCHEDULER:PORT", "nestrisk-0", **settings
        )
        return str(job.job_script())
    except (TypeError, ValueError) as error:
        raise NestriskError(f"dask-jobqueue refuses the cluster file: {error}") from None
