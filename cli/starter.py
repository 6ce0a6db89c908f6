"""A folder with a study that is ready to run."""

from importlib import resources
from pathlib import Path

from ..errors import NestriskError


def write_starter(folder: Path) -> list[str]:
    """Copy the example. A file that is there with other content is never replaced."""
    home = resources.files("nestrisk")
    sources = [*home.joinpath("examples", "sharing_economy").iterdir(), home / "cluster.yaml"]
    files = {item.name: item.read_bytes() for item in sources if item.is_file()}
    try:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                raise NestriskError(
                    f"{folder / name} exists, and would be replaced. Choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise NestriskError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    return sorted(files)
