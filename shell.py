"""Commands as a user would type them on this system."""

import os
import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """On Windows a word is put in double quotes, as cmd.exe takes no others."""
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w.:=+\\/-]+", word):
        return word
    # A backslash escapes only a quote, or other backslashes that lead up to one.
    escaped = re.sub(r'(\\*)("|$)', lambda match: 2 * match[1] + 2 * match[2], word)
    # cmd.exe expands %NAME% even in quotes, but not if the sign is escaped outside them.
    return '"' + escaped.replace("%", '"^%"') + '"'


def shortest_path(path: str | os.PathLike[str]) -> str:
    """Relative to the working folder, unless it is on another drive."""
    try:
        return os.path.relpath(path)
    except ValueError:
        return os.fspath(path)
