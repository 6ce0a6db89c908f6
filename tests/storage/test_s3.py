import pickle
import socket
import subprocess
import sys

import pytest
from support import free_port, logged_study, process, take_calls, wait_until

import nestrisk
from nestrisk.storage.files import files_at
from nestrisk.storage.lock import locked
from nestrisk.storage.store import Store

SECRET = "dummy-secret-for-tests"


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    import boto3

    port = free_port()
    environment = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
    }
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with process(
        sys.executable,
        "-m",
        "moto.server",
        "-H",
        "127.0.0.1",
        "-p",
        port,
        stderr=subprocess.DEVNULL,
    ):
        wait_until(listening)
        s3 = boto3.Session().resource("s3", endpoint_url=environment["AWS_ENDPOINT_URL"])
        yield s3.create_bucket(Bucket="bucket")


def test_a_store_on_s3(bucket, tmp_path, cli):
    study, url = logged_study(tmp_path, scenarios=200), "s3://bucket/runs/one"
    expected = nestrisk.run(study)
    assert nestrisk.run(study, store=url, cluster={"kind": "local", "workers": 1}).identical(
        expected
    )
    assert nestrisk.open_results(url).identical(expected)
    assert nestrisk.analyze(url, "cvar(0.5)").estimate.equals(expected.estimate)

    bucket.Object("runs/one/data.zarr/value/c/1/1").delete()
    cli("verify", url, status=1)
    take_calls(tmp_path)
    output = cli("run", study, "--store", url, "--debug").output
    assert len(take_calls(tmp_path)) == 1

    with locked(files_at(url)), pytest.raises(nestrisk.NestriskError, match="being written"):
        nestrisk.run(study, store=url)
    files = files_at("s3://bucket/other")
    assert [files.create("lease", content) for content in (b"first", b"second")] == [True, False]
    assert files.read("lease") == b"first"
    everything = b"".join(
        [
            *(item.get()["Body"].read() for item in bucket.objects.all()),
            pickle.dumps(Store.open(url)),
            output.encode(),
        ]
    )
    assert SECRET.encode() not in everything
