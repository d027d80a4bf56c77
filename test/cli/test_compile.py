"""What `gyroless compile` leaves in an install is all that any later run needs, though it can write nowhere."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gyroless_attitude
from gyroless_attitude.base.compiled import COMPILED

PACKAGE = Path(gyroless_attitude.__file__).parent
# Nobody can write below a device, not even root.
NO_HOME = {"HOME": os.devnull, "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
needs_compiler = pytest.mark.skipif(not COMPILED, reason="needs the compiler")


def python(folder, *arguments, **environment):
    """Run with the package that lies in `folder`, if one does."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    built, moved = tmp_path_factory.mktemp("built"), tmp_path_factory.mktemp("image") / "moved"
    shutil.copytree(PACKAGE, built / PACKAGE.name, ignore=shutil.ignore_patterns("kernels"))
    done = python(built, "-m", PACKAGE.name, "compile")
    assert (done.returncode, done.stderr) == (0, "")
    assert str(built) in done.stdout
    built.rename(moved)
    for path in moved.rglob("*"):
        path.chmod(path.stat().st_mode & ~0o222)
    return moved


@needs_compiler
def test_every_kernel_that_python_calls_is_compiled(install):
    def decorators(function):
        return {getattr(each, "id", None) for each in function.decorator_list}

    kernels, used = set(), set()
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        functions = [node for node in nodes if isinstance(node, ast.FunctionDef)]
        own = {function.name for function in functions if "kernel" in decorators(function)}
        plain = [each for each in functions if not decorators(each) & {"kernel", "inline"}]
        imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
        calls = {node.id for function in plain for node in ast.walk(function) if isinstance(node, ast.Name)}
        kernels |= own
        used |= calls & (own | imported)
    kept = {path.name.partition("-")[0] for path in install.glob("*/__pycache__/kernels/*")}
    assert "align_messages" in kernels & used
    assert kernels & used <= kept


@needs_compiler
def test_a_replay_from_a_read_only_install_and_home_compiles_nothing(install, tmp_path):
    flight, estimates = tmp_path / "flight.csv", tmp_path / "estimates.csv"
    for arguments in (
        ["simulate", "--scenario", "aerobatic", "--duration", 2, "--output", flight],
        ["replay", flight, "--config", flight.with_suffix(".yaml"), "--smooth", "--output", estimates],
    ):
        done = python(install, "-m", PACKAGE.name, *arguments, NUMBA_DEBUG_CACHE="1", **NO_HOME)
        assert done.returncode == 0
        assert "Compiling" not in done.stderr
    assert f"loaded from PosixPath('{install}" in done.stdout


@needs_compiler
@pytest.mark.ros
@pytest.mark.parametrize("estimator", ["observer", "kalman"])
def test_a_node_from_a_read_only_install_and_home_compiles_nothing(install, new_rig, monkeypatch, estimator):
    monkeypatch.chdir(install)
    rig = new_rig({"estimator": estimator})
    rig.start_observer(environment=NO_HOME | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"})
    rig.connect()
    assert f"loaded from PosixPath('{install}" in rig.log()
    assert "Compiling" not in rig.log()


@needs_compiler
def test_a_run_says_once_that_it_compiles_and_that_it_cannot_keep_the_result(tmp_path):
    script = "from gyroless_attitude.base.compiled import kernel; print(kernel(lambda: 1)() + kernel(lambda: 2)())"
    done = python(tmp_path, "-c", script, **NO_HOME)
    compiling, not_kept = done.stderr.splitlines()
    assert done.stdout == "3\n"
    assert compiling.startswith("Compiling")
    assert "every start compiles. Run 'gyroless compile'" in not_kept


def test_a_broken_numba_is_named(tmp_path):
    (tmp_path / "numba.py").write_text("raise AttributeError('too old')")
    done = python(tmp_path, "-m", PACKAGE.name, "compile", NUMBA_DISABLE_JIT="0")
    assert done.returncode == 1
    assert "numba cannot be imported (too old). Install numba" in done.stderr


@needs_compiler
def test_an_old_coverage_package_does_not_break_numba(tmp_path):
    (tmp_path / "coverage.py").write_text("types = None")
    script = "from gyroless_attitude.base.compiled import COMPILED; import coverage; print(COMPILED, coverage.types)"
    assert python(tmp_path, "-c", script).stdout == "True None\n"
