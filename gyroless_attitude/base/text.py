"""Text files in whatever encoding people saved them, and text from files on its way to a terminal."""

import io
import json
import os
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

UNDECODABLE = "\ufffd"


def open_input(path: Path) -> BinaryIO:
    """Open an ordinary file for reading, or say why it cannot be."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'a pipe or a device'}. Name a file.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None


def open_text(path: Path) -> io.TextIOWrapper:
    """Open UTF-8, -16 or -32 text with any line ends.

    Legacy code pages agree with UTF-8 on all that numbers and ROS names are made of. Their other characters are not
    guessed at: they become UNDECODABLE.
    """
    file = open_input(path)
    encoding = json.detect_encoding(file.read(4))  # by the byte order mark, or by the zeros in an ASCII character
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal. Line breaks stay."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def joined(words: Sequence[str]) -> str:
    """One or more words as a list in a sentence."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def listing(names: Sequence[str], most: int = 40) -> str:
    """Names from a file, joined for a message of bounded length."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:120] for name in names[:most]) + rest
