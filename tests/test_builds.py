"""A build that cannot be used gets one message, and what differs by version stands in one module."""

import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from programs import ROOT, run

import fem_epi as fe
from fem_epi import builds


def stand_in(folder, version, scalars):
    """The variables under which a process finds a DOLFINx of this version, and nothing of it works."""
    (folder / "dolfinx.py").write_text(f"__version__ = '{version}'")
    (folder / "petsc4py").mkdir()
    (folder / "petsc4py" / "PETSc.py").write_text(f"class {scalars}: ...\nScalarType = {scalars}")
    (folder / "petsc4py" / "__init__.py").touch()
    return {"PYTHONPATH": str(folder)}


@pytest.mark.parametrize(
    ("version", "scalars", "fault"),
    [
        ("0.10.0.post5", np.float64, ""),
        ("0.11.0", np.float64, ""),
        ("0.9.0", np.float64, "DOLFINx 0.9.0 is not supported"),
        ("0.1.0", np.float64, "DOLFINx 0.1.0 is not supported"),
        ("0.12.0.dev0", np.float64, "DOLFINx 0.12.0.dev0 is not supported"),
        ("0.11.0", np.complex128, "DOLFINx was built with complex128 scalars, not real float64"),
        ("0.11.0", np.float32, "DOLFINx was built with float32 scalars, not real float64"),
    ],
)
def test_which_builds_are_refused(monkeypatch, version, scalars, fault):
    monkeypatch.setitem(sys.modules, "dolfinx", SimpleNamespace(__version__=version))
    monkeypatch.setitem(sys.modules, "petsc4py.PETSc", SimpleNamespace(ScalarType=scalars))
    assert builds.build_fault() == fault


@pytest.mark.parametrize("command", ["run", "mesh", "analyse", "fit"])
def test_a_command_refuses_another_version_without_a_traceback(tmp_path, command):
    printed = run("fem-epi", command, "s.toml", env=stand_in(tmp_path, "0.9.0", "float64"), status=2)
    assert printed.startswith("error: DOLFINx 0.9.0 is not supported.") and "0.10 or 0.11" in printed
    assert "Traceback" not in printed


@pytest.mark.parametrize(
    "statement", ["fe.simulate", "from fem_epi import SIR", "import fem_epi.domains.box"]
)
def test_python_raises_one_error_for_complex_scalars(tmp_path, statement):
    code = f"import fem_epi as fe\ntry: {statement}\nexcept fe.InputError as error: print(error)"
    printed = run(sys.executable, "-c", code, env=stand_in(tmp_path, "0.11.0", "complex128"))
    assert printed.startswith("DOLFINx was built with complex128 scalars")


def test_a_program_may_still_catch_a_missing_solver_as_a_failed_import():
    assert issubclass(builds.UnusableBuild, ImportError)
    assert issubclass(builds.UnusableBuild, fe.InputError)


@pytest.mark.parametrize(
    ("mark", "origin"),
    [
        ("lib/site-packages/dolfinx_solver_real-0.11.0.dist-info/RECORD", "a third party's wheel"),
        ("conda-meta/fenics-dolfinx-0.11.0-py312.json", "conda-forge"),
        (".spack/spec.json", "Spack"),
        ("README", "another source"),
    ],
)
def test_the_origin_of_a_build_is_named(monkeypatch, tmp_path, mark, origin):
    (tmp_path / mark).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / mark).write_text('{"channel": "conda-forge"}')
    package = SimpleNamespace(__file__=tmp_path / "lib/site-packages/dolfinx/__init__.py")
    monkeypatch.setitem(sys.modules, "dolfinx", package)
    assert origin in builds.build_origin()


def test_no_other_module_uses_what_differs_by_version():
    differing = re.compile(r"geometry\.(dofmap|cmap)|jit_comm|dolfinx\.__version__ *(<|>|=|\.)")
    users = [path.name for path in (ROOT / "fem_epi").rglob("*.py") if differing.search(path.read_text())]
    assert users == ["builds.py"]


@pytest.mark.slow
@pytest.mark.skipif(not Path(sys.base_prefix, "conda-meta").exists(), reason="only conda brings a compiler")
def test_condas_compiler_is_found_where_the_system_has_none(tmp_path):
    code = "import fem_epi as fe; fe.simulate(fe.SIR(transmission=2, recovery=1, diffusion=1), "
    code += "fe.box((0, 1), size=0.25), fe.Initial(S=1, I=0.1), 1)"
    run(sys.executable, "-c", code, env={"PATH": str(tmp_path), "FEM_EPI_CACHE": str(tmp_path)})
    assert list(tmp_path.glob("forms/*/*.so"))
