"""Whatever goes wrong, the input and earlier output survive, and nothing half-written takes the name."""

import errno
import os
import resource
import subprocess
import sys

import pytest

from gyroless_attitude.base.errors import InputError
from gyroless_attitude.base.output import staged_output


def make(path, kind, text):
    if kind == "bag":
        path.mkdir()
        (path / f"{text}_0.db3").write_text(text)
        path /= "metadata.yaml"
    path.write_text(text)


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


@pytest.mark.parametrize("new", ["file", "bag"])
@pytest.mark.parametrize("old", ["file", "bag"])
def test_earlier_output_is_replaced_only_on_request_and_on_success(tmp_path, old, new):
    work, expected = tmp_path / "work", tmp_path / "expected"
    for folder, kind, text in ((work, old, "old"), (expected, new, "new")):
        folder.mkdir()
        make(folder / "out", kind, text)
    before = contents(work)
    with pytest.raises(InputError, match="--overwrite"), staged_output(work / "out"):
        pytest.fail("refused too late")
    for failure, told in ((KeyboardInterrupt, KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)):
        with pytest.raises(told), staged_output(work / "out", overwrite=True) as temporary:
            make(temporary, new, "half")
            raise failure
        assert contents(work) == before
    with staged_output(work / "out", overwrite=True) as temporary:
        make(temporary, new, "new")
    assert contents(work) == contents(expected)


def test_an_interrupt_between_the_two_renames_puts_the_earlier_bag_back(tmp_path, monkeypatch):
    make(tmp_path / "out", "bag", "old")
    before, rename = contents(tmp_path), os.rename

    def interrupted(source, target):
        rename(source, target)
        monkeypatch.undo()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), staged_output(tmp_path / "out", overwrite=True) as temporary:
        make(temporary, "bag", "new")
        monkeypatch.setattr(os, "rename", interrupted)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("in", "in"),
        ("in", "in/out.csv"),
        ("in", "link/new/out.csv"),
        ("in/in_0.db3", "in"),
        ("in/in_0.db3", "hard"),
        ("link/in_0.db3", "in/../in/in_0.db3"),
    ],
)
def test_the_input_is_never_the_output(tmp_path, source, output):
    make(tmp_path / "in", "bag", "in")
    (tmp_path / "link").symlink_to("in")
    os.link(tmp_path / "in/in_0.db3", tmp_path / "hard")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="the input"), staged_output(tmp_path / output, [tmp_path / source], True):
        pytest.fail("refused too late")
    assert contents(tmp_path) == before


def test_only_a_file_or_a_bare_bag_is_ever_replaced(tmp_path):
    make(tmp_path / "bag", "bag", "old")
    (tmp_path / "bag/notes.txt").write_text("mine")
    os.mkfifo(tmp_path / "pipe")
    for name, cause in (("bag", "is a folder"), ("pipe", "is a pipe"), ("bag/notes.txt/out", "could not be written")):
        with pytest.raises(InputError, match=cause), staged_output(tmp_path / name, overwrite=True):
            pytest.fail("refused too late")


def test_a_file_that_appears_meanwhile_survives(tmp_path):
    with pytest.raises(InputError, match="exists already"), staged_output(tmp_path / "out") as temporary:
        temporary.write_text("ours")
        (tmp_path / "out").write_text("theirs")
    assert contents(tmp_path) == {"out": "theirs"}


def test_missing_folders_are_made_and_links_are_followed(tmp_path):
    (tmp_path / "link").symlink_to("a/b/out")
    with staged_output(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "a/b/out").read_text() == "new"


@pytest.mark.parametrize("room", [0, 5_000, 20_000, 200_000])
def test_a_disk_that_fills_at_any_stage_of_a_bag_is_named(tmp_path, room):
    pytest.importorskip("rosbags", reason="needs rosbags, from pip, to write bags")
    done = subprocess.run(
        [sys.executable, "-m", "gyroless_attitude", "simulate", "--duration", "1", "--output", tmp_path / "bag"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONDONTWRITEBYTECODE": "1"},  # or bytecode is cut off too
        capture_output=True,
        text=True,
    )
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "Free some space" in done.stderr
