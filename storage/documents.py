"""YAML documents, with the line that each setting is on."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import NestriskError
from .text import BACKSLASHES, check_file, read_text

MOST_BYTES = 1 << 20
MOST_DEPTH = 20
MOST_VALUES = 200_000

Location = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?\d+(_\d+)*")
_FLOAT = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


class Document(NamedTuple):
    content: dict[str, Any]
    lines: dict[Location, int]


class _Loader(yaml.SafeLoader):
    depth = 0

    def fetch_flow_collection_start(self, token: Any) -> None:
        self._check_depth(self.flow_level)
        super().fetch_flow_collection_start(token)

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self._check_depth(self.depth)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def _check_depth(self, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise _fault(f"nesting is deeper than the limit of {MOST_DEPTH}", self.get_mark())


def _fault(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def read_document(path: Path) -> Document:
    """A mapping of plain values. Numbers are decimal, `1e6` is one, and `no` stays a word."""
    check_file(path, MOST_BYTES, "Put data in files of their own.")
    text = read_text(path).replace("\u00a0", " ")
    lines: dict[Location, int] = {}
    try:
        root = yaml.compose(text, _Loader)
        content = None if root is None else _build(root, (), lines, [0])
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        hint = "Indent with spaces." if "\\t" in problem else "Fix the YAML there."
        hint = BACKSLASHES if "escape" in problem else hint
        raise NestriskError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: {problem}. {hint}"
        ) from None
    if not isinstance(content, dict):
        raise NestriskError(f"{path} must hold settings, one `key: value` on each line.")
    return Document(content, lines)


def read_value(text: str, what: str) -> Any:
    """One value as a study file would have it, such as a number, a list or a mapping."""
    try:
        root = yaml.compose(text, _Loader)
        return None if root is None else _build(root, (), {}, [0])
    except yaml.YAMLError as error:
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise NestriskError(
            f"{what} cannot read {text!r:.80}: {problem}. Write it as in a study file."
        ) from None


def _build(node: yaml.Node, at: Location, lines: dict[Location, int], count: list[int]) -> Any:
    count[0] += 1
    if count[0] > MOST_VALUES or len(at) > MOST_DEPTH:
        raise _fault(
            f"aliases expand past the limits of {MOST_VALUES:,} values and {MOST_DEPTH} levels",
            node.start_mark,
        )
    if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise _fault(f"the tag {node.tag} is not allowed", node.start_mark)
    lines.setdefault(at, node.start_mark.line + 1)
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node)
    if isinstance(node, yaml.SequenceNode):
        return [_build(item, (*at, index), lines, count) for index, item in enumerate(node.value)]
    merged: dict[str, Any] = {}
    explicit: dict[str, Any] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise _fault("a key must be a plain word", key.start_mark)
        if key.value in explicit:
            raise _fault(f"{key.value!r} is given twice", key.start_mark)
        lines[*at, key.value] = key.start_mark.line + 1
        built = _build(value, (*at, key.value), lines, count)
        if key.value == "<<" and isinstance(built, dict):
            merged |= built
        else:
            explicit[key.value] = built
    return merged | explicit


def _scalar(node: yaml.ScalarNode) -> Any:
    text = node.value
    if node.style or len(text) > 100:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)
