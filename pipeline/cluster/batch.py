"""Workers as jobs of a batch system, through dask-jobqueue."""

import re
import shlex
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask.utils

from ...errors import NestriskError, import_extra
from .config import BATCH_SYSTEMS, LOOPBACK, Cluster

#: How a job's log ends.
ENDED = "nestrisk: the job ended with status"


def _job_settings(cluster: Cluster) -> dict[str, Any]:
    """For dask-jobqueue, which writes every value into the script as it is."""
    account = "account" if cluster.kind in ("slurm", "pbs") else "project"
    named = {"queue": cluster.queue, account: cluster.account, "security": cluster.security()}
    settings = {
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": cluster.memory,
        "walltime": cluster.walltime,
        "job_name": "nestrisk",
        "python": cluster.python or _configured(cluster, "python"),
        "job_script_prologue": [
            *(_configured(cluster, "job-script-prologue") or ()),
            *cluster.prologue,
        ],
        "worker_extra_args": [
            *(_configured(cluster, "worker-extra-args") or ()),
            "--dashboard-address",
            LOOPBACK,
        ],
        "protocol": "tls://" if cluster.tls else "tcp://",
        **{key: value for key, value in named.items() if value is not None},
        **cluster.options,
    }
    settings["python"] = (
        _command(settings["python"]) if settings["python"] else shlex.quote(sys.executable)
    )
    settings["walltime"] = _walltime(str(settings["walltime"]), cluster.kind)
    if "local_directory" in settings:
        settings["local_directory"] = _word(str(settings["local_directory"]))
    for key in {"queue", "job_name", *[account] * (cluster.kind != "lsf")} & settings.keys():
        settings[key] = (
            f'"{settings[key]}"'
            if re.fullmatch(r"[^\"']* [^\"']*", str(settings[key]))
            else settings[key]
        )
    if cluster.kind == "sge":
        # Grid Engine counts memory by the slot, and a queue's shell may be csh. A site may have
        # other names for the resources.
        each = dask.utils.parse_bytes(settings["memory"]) // settings["cores"] // 2**20
        settings.setdefault(
            "resource_spec", _configured(cluster, "resource-spec") or f"m_mem_free={each}M"
        )
        given = (
            settings.get("job_extra_directives")
            or _configured(cluster, "job-extra-directives")
            or []
        )
        needed = [f"-pe smp {settings['cores']}"] * (settings["cores"] > 1)
        needed += ["-S /bin/bash"] * _is_for_a_bourne_shell(settings)
        flags = {line.split()[0] for line in given if line.strip()}
        settings["job_extra_directives"] = [
            *given,
            *(x for x in needed if x.split()[0] not in flags),
        ]
    return settings


def _configured(cluster: Cluster, key: str) -> Any:
    """A site's or a user's setting in Dask's own configuration."""
    _batch_class(cluster)
    return dask.config.get(
        f"jobqueue.{cluster.options.get('config_name', cluster.kind)}.{key}", None
    )


def _is_for_a_bourne_shell(settings: Mapping[str, Any]) -> bool:
    return bool(re.search(r"\b(ba|z|k|da)?sh\b", settings.get("shebang") or "sh"))


def _word(text: str) -> str:
    """Quoted for the shell, but for a leading ~ and variables, which are the job's to expand."""
    parts = re.split(r"(^~[\w-]*/|\$\w+|\$\{\w+\})", text)
    return "".join(x if at % 2 else shlex.quote(x) for at, x in enumerate(parts) if x)


def _command(text: str) -> str:
    """One path, which may have spaces, or else several words, such as `srun python`."""
    first, *rest = text.split()
    is_a_path = "/" in first and not any(x[0] in "/-~$" for x in rest) and "/" in text.split()[-1]
    try:
        return " ".join(
            map(_word, [text] if is_a_path and text[0] not in "'\"" else shlex.split(text))
        )
    except ValueError:
        return _word(text)


def _walltime(text: str, kind: str) -> str:
    """Only SLURM counts days, and LSF counts no seconds."""
    if kind == "slurm" or not (
        match := re.fullmatch(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", text)
    ):
        return text
    if not (match[1] or match[4]):
        return text
    days, hours, minutes, seconds = (int(x or 0) for x in match.groups())
    if kind == "lsf":
        return "{}:{:02d}".format(*divmod(1440 * days + 60 * hours + minutes + (seconds > 0), 60))
    return f"{24 * days + hours:02d}:{minutes:02d}:{seconds:02d}"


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


def log_of(cluster: Cluster, name: str) -> Path:
    return Path(cluster.options.get("log_directory") or ".").absolute() / f"{name}.log"


def new_job(cluster: Cluster, address: str, name: str, settings: Mapping[str, Any]) -> Any:
    """A job whose script writes to its log, and says there when it ends."""
    settings, file = dict(settings), shlex.quote(str(log_of(cluster, name)))
    if _is_for_a_bourne_shell(settings):
        settings["job_script_prologue"] = [
            f"if touch {file} 2>/dev/null; then exec >>{file} 2>&1; fi",
            f"trap 'echo {ENDED} $?' EXIT",
            *settings["job_script_prologue"],
        ]
    if security := settings.pop("security", None):
        files = security.get_tls_config_for_role("worker").items()
        settings["worker_extra_args"] = [
            *settings["worker_extra_args"],
            *(f"--tls-{k.replace('_', '-')} {shlex.quote(x)}" for k, x in files if k != "ciphers"),
        ]
    job = _batch_class(cluster).job_cls(address, name, **settings)
    if getattr(job, "use_stdin", False):
        # dask-jobqueue's own way throws away standard error, where LSF says why it refuses a job.
        job._submit_job = lambda script: job._call(
            [f"{job.submit_command} < {shlex.quote(script)}"], shell=True
        )
    return job


def job_script(given: Any) -> str | None:
    """The script that a batch system would be sent, or None for other kinds. Nothing is started."""
    cluster = Cluster.load(given)
    if cluster.kind not in BATCH_SYSTEMS:
        return None
    settings = _job_settings(cluster)
    settings.pop("scheduler_options", None)
    try:
        job = new_job(cluster, f"{settings['protocol']}SCHEDULER:PORT", "nestrisk-RUN-0", settings)
        return str(job.job_script())
    except (TypeError, ValueError) as error:
        raise NestriskError(f"dask-jobqueue refuses the cluster file: {error}") from None
