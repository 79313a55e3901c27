"""The command as a process: what it loads, and how it ends under MPI."""

import sys

import pytest
from programs import needed, run

from fem_epi.cli.main import seconds
from fem_epi.cli.progress import LogLines, progress

SCENARIO = """
domain = { kind = "box", x = [0, 10], size = 0.5 }
model = { kind = "sir", transmission = 2, recovery = 1, diffusion = 1 }
initial = { S = 1, I = "0.1 * exp(-x**2)" }
time = { end = 1 }
output = { pictures = false }
"""
RUN = ("run", "s.toml", "-o", "out")


@pytest.fixture
def here(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path


def after(preparation, *arguments):
    """The command, in a Python that has first run `preparation`."""
    code = f"import sys, atexit, os\n{preparation}\nfrom fem_epi.cli.main import main\nsys.exit(main())"
    return (sys.executable, "-c", code, *arguments)


def test_help_loads_no_numerical_library():
    printed = run(sys.executable, "-X", "importtime", "-m", "fem_epi", "--help")
    assert "analyse" in printed
    assert not [name for name in ("numpy", "mpi4py", "dolfinx", "petsc4py", "rich") if name in printed]


def test_a_plain_run_loads_no_library_that_it_does_not_use_and_has_one_thread(here):
    report = "atexit.register(lambda: print(os.environ['OPENBLAS_NUM_THREADS'], *sys.modules))"
    forget = "[os.environ.pop(name, 0) for name in ('OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS')]"
    threads, *loaded = run(*after(f"{forget}\n{report}", *RUN, "-q"), cwd=here).split()
    assert threads == "1"
    assert not {"scipy", "matplotlib", "shapely", "pyproj", "gmsh", "rich", "slepc4py"} & set(loaded)


@pytest.mark.parametrize("missing", ["mpi4py", "dolfinx"])
def test_without_the_solver_it_says_how_to_get_it(here, missing):
    printed = run(*after(f"sys.modules['{missing}'] = None", *RUN), cwd=here, status=2)
    assert "pip install" in printed and "conda" in printed and "Traceback" not in printed


@pytest.mark.parametrize("launcher", [{"OMPI_COMM_WORLD_SIZE": "2"}, {"SLURM_STEP_NUM_TASKS": "2"}])
def test_a_foreign_launcher_is_refused(here, launcher):
    assert "mpiexec" in run("fem-epi", *RUN, cwd=here, env=launcher, status=2)
    assert not (here / "out").exists()


@pytest.mark.parametrize("slip", ["--sett", "--set=model.difusion=1", "--set=model.recovery=9-x"])
def test_two_ranks_print_an_error_once(here, slip):
    printed = run(needed("mpiexec"), "-n", 2, "fem-epi", *RUN, slip, cwd=here, status=2, timeout=100)
    assert printed.count("error:") == 1 and "Traceback" not in printed


def test_a_fault_on_one_rank_ends_them_all(here):
    fault = """from mpi4py import MPI
import fem_epi
from fem_epi.cli import failure
failure.PATIENCE = 0.2
fem_epi.simulate = lambda *_, **__: 1 / 0 if MPI.COMM_WORLD.rank else MPI.COMM_WORLD.barrier()"""
    assert "on rank 1" in run(
        needed("mpiexec"), "-n", 2, *after(fault, *RUN), cwd=here, status=1, timeout=100
    )


@pytest.mark.parametrize(
    ("text", "total"), [("90", 90), ("1.5m", 90), ("1h30m", 5400), ("1-02:00:05", 93605)]
)
def test_durations(text, total):
    assert seconds(text) == total


def test_a_resumed_batch_job_logs_the_time_left_now_and_then(capsys):
    clock = iter([0, 1, 20, 21])
    log = LogLines(100, lambda: next(clock))
    for now in (50, 51, 60, 61):
        log(now)
    assert capsys.readouterr().err == "time 60 of 100 (60%), about 0:01:20 left\n"


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress(8, shown=True) as advance:
        advance(2)
    assert "25%" in capsys.readouterr().err
