"""A one-node SLURM and an ssh server of the test's own, on loopback. Both need root."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import QUIET, free_port, logged_study, process, wait_until

import nestrisk

pytestmark = pytest.mark.system

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(monkeypatch):
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "munge.key").write_bytes(os.urandom(128))
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(
            SLURM_CONF.format(host=host, folder=folder, controller=free_port(), node=free_port())
        )
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(
            process("munged", "-Ff", f"--socket={folder}/munge.socket", *files, **QUIET)
        )
        wait_until((folder / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(process(daemon, "-D", **QUIET))
        wait_until(
            lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout, 60
        )
        yield
        wait_until(lambda: not subprocess.check_output(["squeue", "--noheader"]), 60)


@pytest.mark.parametrize(
    "size", [{"workers": 2}, {"cores": 2}, {"cores": 2, "adapt": {"maximum": 4}}]
)
def test_slurm(size, slurm, tmp_path):
    study = logged_study(tmp_path)
    cluster = {
        "kind": "slurm",
        "cores": 1,
        "memory": "2GB",
        "walltime": "00:05:00",
        "host": "127.0.0.1",
        "timeout": 90,
    }
    assert nestrisk.run(study, store="store", cluster={**cluster, **size}).identical(
        nestrisk.run(study)
    )
    assert list(tmp_path.glob("slurm-*.out"))


def test_ssh(tmp_path):
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    port, study = free_port(), logged_study(tmp_path)
    chatty = (
        Path("model.py")
        .read_text()
        .replace("    return x", "    print(('x' * 99 + '\\n') * 5000)\n    return x")
    )
    Path("model.py").write_text(chatty)
    Path("known_hosts").write_text(f"[127.0.0.1]:{port} {Path('host.pub').read_text()}")
    Path("/run/sshd").mkdir(exist_ok=True)
    settings = [
        f"ListenAddress=127.0.0.1:{port}",
        f"HostKey={tmp_path}/host",
        f"AuthorizedKeysFile={tmp_path}/user.pub",
        "StrictModes=no",
        "PidFile=none",
    ]
    with process(
        "/usr/sbin/sshd", "-De", "-f", os.devnull, *(f"-o{setting}" for setting in settings)
    ) as server:
        assert "listening" in server.stderr.readline()
        login = {
            "port": port,
            "client_keys": ["user"],
            "known_hosts": "known_hosts",
            "agent_path": None,
            "config": None,
        }
        options = {"connect_options": login, "worker_options": {"host": "127.0.0.1"}}
        cluster = {
            "kind": "ssh",
            "hosts": ["127.0.0.1"] * 2,
            "python": sys.executable,
            "options": options,
        }
        assert nestrisk.run(study, store="store", cluster=cluster).identical(nestrisk.run(study))
