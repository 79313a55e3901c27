"""What `make install` chooses. Scripts that only note their arguments stand in for conda and Python."""

import shutil
import subprocess

import pytest
from programs import ROOT, needed

NOTE = 'echo "${0##*/} $*" >>"$CALLS"'
PYTHON = f"""#!/bin/sh
{NOTE}
[ "$2" = venv ] || exit 0
mkdir -p "$3/bin" && touch "$3/pyvenv.cfg" && cp "$0" "$3/bin/pip" && cp "$0" "$3/bin"
"""
CONDA = f"""#!/bin/sh
{NOTE}
mkdir -p "$5/bin" "$5/conda-meta" && cp "${{0%/*}}/python" "$5/bin"
"""
TOOLS = ("make", "sh", "sed", "cat", "cp", "grep", "mkdir", "touch", "dirname")


class Clone:
    def __init__(self, folder):
        self.folder, self.programs = folder, folder / "programs"
        shutil.copytree(ROOT / "scripts", folder / "scripts")
        for name in ("Makefile", "environment.yml", "pyproject.toml", "constraints.txt"):
            shutil.copy(ROOT / name, folder)
        self.programs.mkdir()
        for name in TOOLS:
            (self.programs / name).symlink_to(needed(name))
        self.add("python", PYTHON)
        (folder / "scripts" / "find-python").write_text("#!/bin/sh\ncommand -v python\n")

    def add(self, name, text=CONDA):
        (self.programs / name).write_text(text)
        (self.programs / name).chmod(0o755)

    def install(self, *choices, status=0, **env):
        """What make prints, and what it calls."""
        calls = self.folder / "calls"
        calls.write_text("")
        env |= {"PATH": str(self.programs), "CALLS": str(calls)}
        done = subprocess.run(["make", "install", *choices], cwd=self.folder, env=env, capture_output=True)
        assert done.returncode == status, done.stderr
        return (done.stdout + done.stderr).decode(), calls.read_text()


@pytest.fixture
def clone(tmp_path):
    (tmp_path / "my clone").mkdir()
    return Clone(tmp_path / "my clone")


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_the_official_build_is_the_default_and_is_made_once(clone, manager):
    clone.add(manager)
    _, calls = clone.install(BUILD="x86_64-conda-linux-gnu")  # which conda's compilers export
    assert calls.startswith(f"{manager} create") and "solver" not in calls
    assert "fenics-dolfinx=0.11 petsc=*=real* slepc4py mpich python-gmsh" in calls
    assert clone.install()[1] == ""


def test_without_conda_the_wheel_is_used_and_one_line_says_whose_it_is(clone):
    printed, calls = clone.install()
    assert ".[solver," in calls
    (line,) = [line for line in printed.splitlines() if "third party" in line]
    assert "micromamba" in line


def test_choosing_conda_without_it_says_so(clone):
    assert "needs micromamba, mamba or conda" in clone.install("BUILD=conda", status=2)[0]


@pytest.mark.parametrize(
    ("first", "other"),
    [("BUILD=wheel", "BUILD=conda"), ("BUILD=conda", "BUILD=wheel"), ("MPI=openmpi", "MPI=mpich")],
)
def test_an_environment_keeps_its_kind_and_is_never_replaced(clone, first, other):
    clone.add("conda")
    clone.install(first)
    printed, calls = clone.install(other, status=2)
    assert f"has {first}" in printed and calls == ""

    (clone.folder / ".venv" / ".installed").unlink()
    _, calls = clone.install()
    assert ("solver" in calls) == (first == "BUILD=wheel") and "conda " not in calls
