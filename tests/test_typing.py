"""An editor knows the types of the public names, and importing them stays quick."""

import sys
import zipfile

import pytest
from programs import ROOT, run

SCRIPT = """\
import fem_epi as fe

domain = fe.box((0, 1), size=1)
model = fe.SIR(transmission=2, recovery=1, diffusion="1 + x")
result = fe.simulate(model, domain, fe.Initial(S=1, I=0.1), 5, solver=fe.Solver(degree=1))
last: float = result.time
"""
MISTAKES = {
    "fe.box(sise=1)": 'Unexpected keyword argument "sise" for "box"',
    "fe.simulat": 'Module has no attribute "simulat"',
    "result.total": '"Result" has no attribute "total"',
    "fe.Solver(degree='2')": 'Argument "degree" to "Solver" has incompatible type',
}


def test_importing_the_package_loads_only_the_standard_library():
    listing = "import sys; before = set(sys.modules); import fem_epi; print(*set(sys.modules) - before)"
    loaded = set(run(sys.executable, "-c", listing).split())
    assert {name for name in loaded if name.partition(".")[0] not in sys.stdlib_module_names} == {
        "fem_epi",
        "fem_epi.version",
    }


@pytest.mark.slow
def test_mypy_checks_a_script_against_the_wheel(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    (wheel,), (packages,) = tmp_path.glob("*.whl"), tmp_path.glob("venv/lib/*/site-packages")
    with zipfile.ZipFile(wheel) as archive:
        assert {"fem_epi/py.typed", "fem_epi/__init__.pyi"} <= set(archive.namelist())
        archive.extractall(packages)
    (tmp_path / "right.py").write_text(SCRIPT)
    (tmp_path / "wrong.py").write_text(SCRIPT + "\n".join(MISTAKES))

    mypy = (sys.executable, "-m", "mypy", "--python-executable", tmp_path / "venv" / "bin" / "python")
    alone = {"cwd": tmp_path, "env": {"PYTHONPATH": "", "MYPYPATH": ""}}
    assert "no issues" in run(*mypy, "right.py", **alone)
    printed = run(*mypy, "wrong.py", status=1, **alone)
    assert [message for message in MISTAKES.values() if message not in printed] == []
