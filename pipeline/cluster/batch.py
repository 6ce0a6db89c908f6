"""Workers as jobs of a batch system, through dask-jobqueue."""

import re
import shlex
import warnings
from pathlib import Path
from typing import Any

import dask.utils

from ...errors import NestriskError, import_extra
from .config import BATCH_SYSTEMS, LOOPBACK, Cluster

#: How a job's log ends.
ENDED = "nestrisk: the job ended with status"


def _job_settings(cluster: Cluster) -> dict[str, Any]:
    account = "account" if cluster.kind in ("slurm", "pbs") else "project"
    named = {
        "queue": cluster.queue,
        account: cluster.account,
        "python": cluster.python,
        "security": cluster.security(),
    }
    settings = {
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
    if cluster.kind == "lsf" and settings["walltime"].count(":") == 2:
        hours, minutes, seconds = map(int, settings["walltime"].split(":"))
        settings["walltime"] = "{}:{:02d}".format(*divmod(60 * hours + minutes + (seconds > 0), 60))
    if cluster.kind == "sge":
        # Grid Engine counts memory by the slot. A site may have other names for both of these.
        each = dask.utils.parse_bytes(settings["memory"]) // settings["cores"] // 2**20
        settings.setdefault("resource_spec", f"m_mem_free={each}M")
        directives = list(settings.get("job_extra_directives", []))
        if settings["cores"] > 1 and not any(line.startswith("-pe") for line in directives):
            settings["job_extra_directives"] = [*directives, f"-pe smp {settings['cores']}"]
    return settings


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


def new_job(target: Any, name: str, log: Path) -> Any:
    """A job for this dask-jobqueue cluster, whose script writes to `log` and says when it ends."""
    settings, file = dict(target.new_spec["options"]), shlex.quote(str(log))
    if re.search(r"\b(ba|z|k|da)?sh\b", settings.get("shebang") or "sh"):
        settings["job_script_prologue"] = [
            f"if touch {file} 2>/dev/null; then exec >>{file} 2>&1; fi",
            f"trap 'echo {ENDED} $?' EXIT",
            *settings["job_script_prologue"],
        ]
    address = getattr(target.scheduler, "contact_address", None) or target.scheduler.address
    return target.job_cls(address, name, **settings)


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
