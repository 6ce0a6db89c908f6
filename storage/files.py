"""Named files under one root, on a disk or in an object store. A write is whole or absent."""

import contextlib
import functools
import os
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol, TypeVar
from urllib.parse import unquote, urlsplit

from ..errors import NestriskError, RunError, import_extra

PARTIAL = ".partial"
_WORTH_CACHING = 1 << 18
_PATIENCE_SECONDS = 300.0
Bytes = bytes | memoryview
Reply = TypeVar("Reply")


class Files(Protocol):
    root: str

    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

    def write(self, name: str, *parts: Bytes, durable: bool = True) -> None: ...

    def create(self, name: str, content: bytes) -> bool:
        """Write a file only if there is none of that name, and say whether it was written."""

    def remove(self, name: str) -> None: ...

    def names(self, folder: str = "") -> list[str]: ...

    def free_bytes(self) -> float: ...

    def free_files(self) -> float:
        """How many more files can be made."""

    def within(self, folder: str) -> "Files": ...

    def sweep(self) -> None:
        """Delete what killed writers left behind."""


def files_at(location: str | os.PathLike[str]) -> Files:
    text = os.fspath(location)
    if "://" not in text:
        return LocalFiles(os.path.abspath(os.path.expanduser(text)))
    url = urlsplit(text)
    if url.scheme == "file":
        return LocalFiles(unquote(url.path))
    if url.scheme != "s3" or "@" in text or url.query:
        raise NestriskError(
            "A store is a folder or s3://bucket/path, with no credentials in it. Put those in the "
            "environment or in the AWS configuration files."
        )
    return S3Files(text.rstrip("/"))


@contextlib.contextmanager
def _reported(action: str, root: str, name: str, kind: type[Exception] = OSError) -> Iterator[None]:
    try:
        yield
    except NestriskError:
        raise
    except kind as error:
        raise RunError(
            f"Cannot {action} {root}/{name}: {getattr(error, 'strerror', None) or error}. "
            "Finished blocks "
            "are kept: make room or restore access, then run the same command again."
        ) from None


class LocalFiles:
    def __init__(self, root: str) -> None:
        self.root = root

    def read(self, name: str) -> bytes | None:
        with _reported("read", self.root, name):
            try:
                with open(f"{self.root}/{name}", "rb", buffering=0) as file:
                    return file.read()
            except (FileNotFoundError, NotADirectoryError):
                return None

    def write(self, name: str, *parts: Bytes, durable: bool = True) -> None:
        # Paths are text here, as pathlib would take longer than a small file's writing.
        path = f"{self.root}/{name}"
        temporary, parent = f"{path}.{os.urandom(6).hex()}{PARTIAL}", os.path.dirname(path)
        with _reported("write", self.root, name):
            changed = _make_folder(parent)
            try:
                with open(temporary, "wb") as file:
                    file.writelines(parts)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                        if hasattr(os, "posix_fadvise") and file.tell() > _WORTH_CACHING:
                            # A run does not read its chunks back, so let the next reuse these
                            # pages.
                            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                os.replace(temporary, path)
            except BaseException:
                Path(temporary).unlink(missing_ok=True)
                raise
            for folder in [parent, *changed] if durable else ():
                _sync_folder(folder)

    def create(self, name: str, content: bytes) -> bool:
        with _reported("write", self.root, name), contextlib.suppress(FileExistsError):
            for folder in _make_folder(self.root):
                _sync_folder(folder)
            with Path(self.root, name).open("xb") as file:
                file.write(content)
            return True
        return False

    def remove(self, name: str) -> None:
        path = Path(self.root, name)
        with _reported("remove", self.root, name):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def names(self, folder: str = "") -> list[str]:
        try:
            with _reported("list", self.root, folder, PermissionError):
                return os.listdir(Path(self.root, folder))
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise NestriskError(
                f"{self.root} is a file or lies under one. A store is a folder."
            ) from None

    def _nearest(self) -> Path:
        return next(p for p in [Path(self.root), *Path(self.root).parents] if p.exists())

    def free_bytes(self) -> float:
        return shutil.disk_usage(self._nearest()).free

    def free_files(self) -> float:
        facts = os.statvfs(self._nearest()) if hasattr(os, "statvfs") else None
        return facts.f_favail if facts and facts.f_files else float("inf")

    def within(self, folder: str) -> "LocalFiles":
        return LocalFiles(f"{self.root}/{folder}")

    def sweep(self) -> None:
        for path in Path(self.root).rglob(f"*.????????????{PARTIAL}"):
            path.unlink(missing_ok=True)


def _make_folder(folder: str) -> list[str]:
    """Make a folder and its parents, and return the folders that gained an entry."""
    if os.path.isdir(folder):
        return []
    changed = _make_folder(parent := os.path.dirname(folder) or ".")
    os.makedirs(folder, exist_ok=True)
    return [parent, *changed]


def _sync_folder(folder: str) -> None:
    """Make a folder's entries durable, on the systems that have a way to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@functools.cache
def _s3_client(environment: frozenset[tuple[str, str]]) -> Any:
    """One client for a process, made anew only if its AWS settings change."""
    return import_extra("boto3", "s3").Session().client("s3")


def _patiently(request: Callable[[], Reply]) -> Reply:
    """Try again for minutes while the service is overloaded or cuts its answers short.

    boto3 gives up on the first within seconds, and never tries again after the second.
    """
    faults = import_extra("botocore.exceptions", "s3")
    cut = (faults.HTTPClientError, faults.IncompleteReadError, faults.FlexibleChecksumError)
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.2
    while True:
        try:
            return request()
        except (faults.ClientError, *cut) as error:
            status = (
                500
                if isinstance(error, cut)
                else error.response["ResponseMetadata"]["HTTPStatusCode"]
            )
            if (status < 500 and status != 429) or time.monotonic() > deadline:
                raise
        time.sleep(pause := min(2 * pause, 10.0))


class S3Files:
    """Only the URL is held, so a pickle has no credentials: each process finds its own."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.bucket, _, self.prefix = f"{root}/".removeprefix("s3://").partition("/")

    @property
    def _s3(self) -> Any:
        return _s3_client(frozenset(item for item in os.environ.items() if item[0][:4] == "AWS_"))

    def _object(self, name: str) -> dict[str, str]:
        return {"Bucket": self.bucket, "Key": self.prefix + name}

    def _pages(self, folder: str, **options: str) -> list[dict[str, Any]]:
        prefix = self.prefix + (folder and f"{folder}/")
        pages = self._s3.get_paginator("list_objects_v2")
        return _patiently(
            lambda: list(pages.paginate(Bucket=self.bucket, Prefix=prefix, **options))
        )

    def read(self, name: str) -> bytes | None:
        with (
            _reported("read", self.root, name, Exception),
            contextlib.suppress(self._s3.exceptions.NoSuchKey),
        ):
            return _patiently(
                lambda: bytes(self._s3.get_object(**self._object(name))["Body"].read())
            )
        return None

    def write(self, name: str, *parts: Bytes, durable: bool = True) -> None:
        with _reported("write", self.root, name, Exception):
            _patiently(lambda: self._s3.put_object(**self._object(name), Body=b"".join(parts)))

    def create(self, name: str, content: bytes) -> bool:
        with _reported("write", self.root, name, Exception):
            try:
                _patiently(
                    lambda: self._s3.put_object(**self._object(name), Body=content, IfNoneMatch="*")
                )
            except self._s3.exceptions.ClientError as error:
                if error.response["ResponseMetadata"]["HTTPStatusCode"] not in (409, 412):
                    raise
                # An earlier try may have been applied, although its answer was an error.
                return self.read(name) == content
        return True

    def remove(self, name: str) -> None:
        with _reported("remove", self.root, name, Exception):
            within = [
                item["Key"] for page in self._pages(name) for item in page.get("Contents", ())
            ]
            for key in [self.prefix + name, *within]:
                _patiently(functools.partial(self._s3.delete_object, Bucket=self.bucket, Key=key))

    def names(self, folder: str = "") -> list[str]:
        with _reported("list", self.root, folder, Exception):
            paths = [
                item[field].removeprefix(page["Prefix"]).rstrip("/")
                for page in self._pages(folder, Delimiter="/")
                for section, field in (("Contents", "Key"), ("CommonPrefixes", "Prefix"))
                for item in page.get(section, ())
            ]
        return list(filter(None, paths))

    def free_bytes(self) -> float:
        return float("inf")

    def free_files(self) -> float:
        return float("inf")

    def within(self, folder: str) -> "S3Files":
        return S3Files(f"{self.root}/{folder}")

    def sweep(self) -> None:
        """An interrupted upload leaves no object."""
