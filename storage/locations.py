"""From the path or URL that a user gives to its files."""

import os
from urllib.parse import urlsplit

from ..errors import NestriskError
from .disk import LocalFiles
from .files import Files
from .s3 import S3Files


def files_at(location: str | os.PathLike[str]) -> Files:
    text = os.fspath(location)
    if "://" not in text:
        return LocalFiles(os.path.abspath(os.path.expanduser(text)))
    url = urlsplit(text)
    if url.scheme == "file":
        from urllib.request import url2pathname

        # On Windows the host may be a server's name, or a drive's letter written too early.
        host = "" if url.netloc in ("", "localhost") or os.name != "nt" else url.netloc
        path = f"{'/' if host.endswith(':') else '//'}{host}{url.path}" if host else url.path
        return LocalFiles(os.path.abspath(url2pathname(path)))
    if url.scheme != "s3" or "@" in text or url.query:
        raise NestriskError(
            "A store is a folder or s3://bucket/path, with no credentials in it. Put those in the "
            "environment or in the AWS configuration files."
        )
    return S3Files(text.rstrip("/"))
