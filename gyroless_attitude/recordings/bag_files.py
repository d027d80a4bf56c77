"""Which files make up a bag, and opening each by what it holds."""

from __future__ import annotations

import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import yaml

from ..base.errors import InputError
from ..base.text import listing, open_input, open_text
from . import mcap_storage, ros1_storage, sqlite_storage
from .compression import ZSTD_MAGIC, unpacked_blocks
from .foreign_formats import refuse_foreign
from .recording import Notes
from .storage import Storage

_FORMATS: dict[bytes, type[Storage]] = {
    mcap_storage.MAGIC: mcap_storage.McapStorage,
    sqlite_storage.MAGIC: sqlite_storage.SqliteStorage,
    ros1_storage.MAGIC: ros1_storage.Ros1Storage,
}
_PART = re.compile(r"(?!\._)(?P<stem>.+)\.(?P<kind>db3|mcap|bag)(\.zstd|\.active)?", re.IGNORECASE)
# How recorders name the parts of one recording: 0_name_<date>, or name_0 with any date before the number.
_DATE = r"_?\d{4}[-_]\d\d[-_]\d\d-\d\d[-_]\d\d[-_]\d\d"
_NUMBERINGS = (
    rf"(?P<number>\d+)_(?P<name>.*?){_DATE}",
    rf"(?P<name>.*?)({_DATE})?_(?P<number>\d+)",
    "(?P<name>.*)(?P<number>)",
)
_MAX_METADATA_CHARACTERS = 16_000_000


def is_storage(path: Path) -> bool:
    """Whether a file is part of a bag, or at least named like one."""
    return _head(path).startswith((*_FORMATS, ZSTD_MAGIC)) or bool(_PART.fullmatch(path.name))


def holds_bag(folder: Path) -> bool:
    return any(_PART.fullmatch(file.name) for file in folder.iterdir())


def open_storages(path: Path, scratch: Path, notes: Notes) -> list[Storage]:
    """The files of a bag in order. Those that must be unpacked or recovered first are copied into `scratch`."""
    storages = []
    files = _parts(path, notes) if path.is_dir() else [path]
    for file in files:
        readable = _prepare(file, scratch)
        head = _head(readable)
        kind = next((kind for magic, kind in _FORMATS.items() if head.startswith(magic)), None)
        if kind:
            storages.append(kind(readable, notes))
        elif head.strip(b"\0"):
            if len(files) == 1:
                refuse_foreign(file, only_known=True)
            notes.add(f"{file.name} is not an MCAP, SQLite or ROS 1 (2.0) file, and was left out.")
        else:
            problem = "is cut off too early to unpack" if _head(file).startswith(ZSTD_MAGIC) else "is empty"
            notes.add(f"{file.name} {problem}, and was left out.")
    if not storages:
        raise InputError(f"{path} holds no bag that can be read. {' '.join(notes[:3])} Check that it was copied whole.")
    return storages


def _head(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(16)


def _parts(folder: Path, notes: Notes) -> list[Path]:
    """The storage files in a folder. They say all there is to know, so metadata.yaml serves only as a check list."""
    found = {file.name: match for file in sorted(folder.iterdir()) if (match := _PART.fullmatch(file.name))}
    # Playing a compressed bag leaves an unpacked twin behind, and so does a power loss while compressing.
    twins = {name for name in found if f"{name}.zstd" in found}
    listed = _listed(folder / "metadata.yaml")
    if missing := [name for name in listed if name not in found]:
        notes.add(
            f"metadata.yaml lists {listing(missing, 5)}, which the folder lacks. That part of the bag is missing."
        )
    names = [name for name in listed if name in found]
    if not names:
        names = [name for name in found if name.removesuffix(".zstd") not in twins or name in twins]
        parts = {name: _numbered(found[name]) for name in names}
        if len({recording for recording, _ in parts.values()}) > 1 or len(set(parts.values())) < len(parts):
            raise InputError(f"{folder} holds several recordings: {listing(names, 10)}. Name one of them.")
        names.sort(key=parts.__getitem__)
    elif unlisted := [name for name in found if name not in names and name not in twins]:
        notes.add(f"metadata.yaml does not list {listing(unlisted, 5)}, which was therefore left out.")
    return [folder / name for name in names]


def _numbered(part: re.Match[str]) -> tuple[str, int]:
    """The recording that a file belongs to, and its place in that."""
    match = next(filter(None, (re.fullmatch(form, part["stem"]) for form in _NUMBERINGS)))
    return f"{match['name']}.{part['kind']}", int(match["number"] or -1)


def _listed(metadata: Path) -> list[str]:
    """The names of the files that metadata.yaml lists, if it is there and whole."""
    if not metadata.is_file():
        return []
    with open_text(metadata) as file:
        # Only this list is parsed: the rest can run to megabytes, and may be cut off.
        text = file.read(_MAX_METADATA_CHARACTERS)
    section = re.search(r"relative_file_paths:.*\n(?: *- .*\n)+(?= *\w)", text)
    try:
        events = list(yaml.parse(section[0], yaml.BaseLoader)) if section else []
    except yaml.YAMLError:
        return []
    paths = [event.value for event in events if isinstance(event, yaml.ScalarEvent)][1:]
    return list(dict.fromkeys(re.split(r"[/\\]", path)[-1] for path in paths))


def _prepare(file: Path, scratch: Path) -> Path:
    """The file itself, or a copy that is unpacked or has SQLite's pending changes applied."""
    head = _head(file)
    journals = [side for end in ("-wal", "-journal") if (side := Path(f"{file.resolve()}{end}")).is_file()]
    journals = [side for side in journals if side.stat().st_size]
    if not head.startswith(ZSTD_MAGIC) and not journals:
        return file
    try:
        copy = Path(tempfile.mkdtemp(dir=scratch), file.name)
        if head.startswith(ZSTD_MAGIC):
            with open_input(file) as packed, copy.open("wb") as unpacked:
                unpacked.writelines(unpacked_blocks("zstd", packed))
            return copy
        shutil.copyfile(file, copy)
        for side in journals:
            shutil.copyfile(side, f"{copy}-{side.name.rpartition('-')[2]}")
    except OSError as error:
        raise InputError(
            f"{file} could not be unpacked into {scratch.parent}: {error.strerror}. "
            "Free some space there, or set TMPDIR to a larger disk."
        ) from None
    # Reading rolls a journal back, and closing folds a write-ahead log in. Damage is found and told afterwards.
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(copy)) as database:
        database.execute("SELECT count(*) FROM sqlite_master")
    return copy
