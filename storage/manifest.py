"""The file that makes a folder a store, and says what the store holds."""

import dataclasses
import hashlib
import json
import uuid
from dataclasses import dataclass, field
from typing import Any

from ..errors import NestriskError, RunError
from .chunks import ArraySpec
from .files import Files
from .grid import Grid

FORMAT = 1
NAME = "nestrisk.json"
PILOT = "nestrisk.pilot"
DESIGN = "nestrisk.design.npz"


def json_with_digest(content: dict[str, Any]) -> bytes:
    """JSON with a digest of itself, so that damage which still parses is noticed."""
    plain = json.loads(json.dumps(content))
    return json.dumps({**plain, "digest": _digest(plain)}, indent=1).encode()


def verified_json(data: bytes) -> dict[str, Any] | None:
    try:
        content = dict(json.loads(data))
    except (ValueError, TypeError):
        return None
    return content if content.pop("digest", None) == _digest(content) else None


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Manifest:
    """`identity` is what the replications depend on. `notes` is what a resume must do alike."""

    kind: str
    identity: dict[str, str]
    grid: Grid
    arrays: dict[str, ArraySpec]
    coords: dict[str, list[Any]]
    study: dict[str, Any]
    notes: dict[str, Any]
    environments: list[str]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    def write(self, files: Files) -> None:
        files.write(NAME, json_with_digest({"format": FORMAT, **dataclasses.asdict(self)}))

    @classmethod
    def read(cls, files: Files) -> "Manifest | None":
        """The manifest, or None where a store may be made. Anything else there is an error."""
        data = files.read(NAME)
        if data is None:
            if others := [name for name in files.names() if not _is_leftover(name)]:
                raise NestriskError(
                    f"{files.root} is not a nestrisk store, and is not empty (it holds "
                    f"{min(others)!r}). "
                    "Name a store, or a new or empty folder."
                )
            return None
        _check_format(data, files.root)
        content = verified_json(data)
        if content is None:
            raise RunError(
                f"{files.root}/{NAME} is damaged. Restore it from a copy, or use a new store."
            )
        del content["format"]
        content["grid"] = Grid(**_tuples(content["grid"]))
        content["arrays"] = {
            name: ArraySpec(**_tuples(spec)) for name, spec in content["arrays"].items()
        }
        return cls(**content)

    def differences(self, identity: dict[str, str]) -> list[str]:
        def description(key: str) -> str:
            was, now = (side.get(key, "absent") for side in (self.identity, identity))
            return (
                f"{key} has changed"
                if max(len(was), len(now)) >= 64
                else f"{key} was {was} and is now {now}"
            )

        keys = sorted(self.identity.keys() | identity.keys())
        return [description(key) for key in keys if self.identity.get(key) != identity.get(key)]


def _is_leftover(name: str) -> bool:
    """Whether a run that was stopped before its manifest could have left this."""
    return name == PILOT or name.startswith(("nestrisk.lock.", f"{NAME}.", DESIGN))


def _check_format(data: bytes, root: str) -> None:
    try:
        version = json.loads(data)["format"]
    except (ValueError, TypeError, KeyError):
        return
    if isinstance(version, int) and version > FORMAT:
        raise NestriskError(
            f"{root} has store format {version}, and this nestrisk reads up to format {FORMAT}. "
            "Upgrade nestrisk."
        )


def _tuples(content: dict[str, Any]) -> dict[str, Any]:
    return {
        key: tuple(value) if isinstance(value, list) else value for key, value in content.items()
    }
