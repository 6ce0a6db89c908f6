"""Workers as jobs of a batch system, through dask-jobqueue."""

import warnings
from typing import Any

from ...errors import NestriskError, import_extra
from .config import BATCH_SYSTEMS, LOOPBACK, Cluster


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
        "worker_extra_args": ["--dashboard-address", LOOPBACK],
        "protocol": "tls://" if cluster.tls else "tcp://",
        **{key: value for key, value in named.items() if value is not None},
        **cluster.options,
    }


def _batch_class(cluster: Cluster) -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return getattr(import_extra("dask_jobqueue", "cluster"), BATCH_SYSTEMS[cluster.kind])


def batch_cluster(cluster: Cluster) -> Any:
    settings = _job_settings(cluster)
    scheduler = {
        "dashboard": False,
        "dashboard_address": LOOPBACK,
        **({"host": cluster.host} if cluster.host else {}),
    }
    return _batch_class(cluster)(
        scheduler_options=scheduler | settings.pop("scheduler_options", {}), **settings
    )


def job_script(given: Any) -> str | None:
    """The script that a batch system would be sent, or None for other kinds. Nothing is started."""
    cluster = Cluster.load(given)
    if cluster.kind not in BATCH_SYSTEMS:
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
