"""docker/run.slurm under a real Slurm on loopback. `make test-slurm` runs this in namespaces of its own."""

import json
import os
import socket
import subprocess
import time

from mpi4py import MPI

import numpy as np
import pytest
from private_network import SCENARIO, enter, totals
from programs import ROOT, SEARCH_PATH, needed, run

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/linear
MpiDefault=none
MailProg=/bin/true
# A requeued job waits until its credential has expired.
AuthInfo=cred_expire=5
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=localhost Default=YES State=UP
"""
# Rank 0 slows the first run down, so that it is still going when Slurm's warning comes.
SLOW_DOWN = """
import os, sys, time
if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "0" and "--resume" in sys.argv:
    if not os.environ.get("SLURM_RESTART_COUNT"):
        from fem_epi.simulation.stopping import Stopping
        reason = Stopping.reason
        def slowed(self, comm):
            time.sleep(0.5)
            return reason(self, comm)
        Stopping.reason = slowed
"""


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "time ran out"
        time.sleep(0.5)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """A function that runs one of Slurm's commands against a cluster of one node."""
    enter()
    # Slurm resolves no IPv4 address on a host that has only 127.0.0.1.
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    socket.sethostname("localhost")
    home = tmp_path_factory.mktemp("slurm")
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
    env = {"SLURM_CONF": str(home / "slurm.conf"), "PATH": f"{SEARCH_PATH}:/usr/sbin"}
    daemons = [
        subprocess.Popen([name, "-D"], env=os.environ | env, stdin=subprocess.DEVNULL)
        for name in ("slurmctld", "slurmd")
    ]

    def command(*words, cwd=None, more=None):
        return run(*words, cwd=cwd, env=env | (more or {})).strip()

    try:
        wait_for(lambda: command("sinfo", "--noheader", "--format=%T") == "idle", 60)
        yield command
    finally:
        for daemon in daemons:
            daemon.terminate()
            daemon.wait()


@pytest.mark.parametrize("launcher", ["mpiexec -n 2", "srun --mpi=pmi2"])
def test_a_job_is_requeued_at_its_time_limit_and_resumes_from_its_checkpoint(slurm, launcher, tmp_path):
    if launcher.startswith("srun") and MPI.get_vendor()[0] != "MPICH":
        pytest.skip("only MPICH speaks PMI-2")
    (tmp_path / "job.toml").write_text(SCENARIO)
    run(needed("mpiexec"), "-n", 2, "fem-epi", "run", "job.toml", "-o", "whole", cwd=tmp_path)
    (tmp_path / "sitecustomize.py").write_text(SLOW_DOWN)
    settings = {"LAUNCHER": launcher, "PYTHONPATH": str(tmp_path)}
    submit = ("sbatch", "--parsable", "--ntasks=2", "--output=log", ROOT / "docker" / "run.slurm")
    job = slurm(*submit, "job.toml", "out", cwd=tmp_path, more=settings)

    wait_for((tmp_path / "out" / "field.pvd").exists)
    first_frame = min((tmp_path / "out").rglob("*.vtu"))
    written = first_frame.stat().st_mtime_ns
    # Slurm now sends the warning that the script asks for, five minutes before the limit.
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=5")
    wait_for(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job) or not slurm("squeue", "-h"))
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    wait_for(lambda: not slurm("squeue", "--noheader"))

    log, record = (tmp_path / "log").read_text(), slurm("scontrol", "show", "job", job)
    assert "JobState=COMPLETED" in record and "Restarts=1" in record, log
    assert "SIGUSR1" in log and "starts again" not in log
    assert first_frame.stat().st_mtime_ns == written  # so the second run did not start from time 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["ranks"] == 2
    np.testing.assert_allclose(totals(tmp_path / "out"), totals(tmp_path / "whole"), rtol=1e-9)
