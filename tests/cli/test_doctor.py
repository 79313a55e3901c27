"""The doctor finds what is broken, and only that."""

import pytest

from fem_epi.cli import doctor
from fem_epi.errors import SolverError
from fem_epi.solvers import trial


def verdicts(text):
    return {line.split()[1]: line.split()[0] for line in text.splitlines()[1 : len(doctor.TRIALS) + 1]}


def keep_trials(monkeypatch, *names):
    monkeypatch.setattr(doctor, "TRIALS", [step for step in doctor.TRIALS if step.name in names])


@pytest.mark.slow
def test_a_sound_installation_passes_every_trial(capsys):
    assert doctor.doctor() == 0
    assert set(verdicts(capsys.readouterr().out).values()) == {"ok"}


def test_a_library_that_crashes_is_named_with_its_cure_and_spares_the_others(capsys, monkeypatch, tmp_path):
    (tmp_path / "mpi4py.py").write_text("import os; os.kill(os.getpid(), 9)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    keep_trials(monkeypatch, "MPI", "DOLFINx", "Cache")
    assert doctor.doctor() == 2
    said = capsys.readouterr().out
    assert verdicts(said) == {"MPI": "FAILED", "DOLFINx": "skipped", "Cache": "ok"}
    assert said.count("pip install dolfinx-solver-real") == 1


@pytest.mark.slow
def test_a_missing_compiler_is_found_although_its_work_is_cached(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "no-compiler"))
    keep_trials(monkeypatch, "MPI", "DOLFINx", "Compiler", "Routines")
    assert doctor.doctor() == 2
    assert list(verdicts(capsys.readouterr().out).values()) == ["ok", "ok", "FAILED", "FAILED"]


def test_routines_that_sum_wrongly_are_found(monkeypatch):
    monkeypatch.setattr(trial, "call", lambda *_: 0)
    with pytest.raises(SolverError, match="wrongly"):
        trial.routines_in_use()


def test_a_launcher_that_starts_separate_runs_is_found(capsys, monkeypatch, tmp_path):
    foreign = tmp_path / "mpiexec"
    foreign.write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    foreign.chmod(0o755)
    monkeypatch.setattr(doctor.shutil, "which", lambda *_, **__: str(foreign))
    keep_trials(monkeypatch, "MPI", "DOLFINx", "Launcher")
    assert doctor.doctor() == 2
    assert "starts separate runs" in capsys.readouterr().out
