"""Two ranks that reach each other only over TCP. `make test-network` runs this in namespaces of its own."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from private_network import SCENARIO, enter, totals
from programs import needed, run

HOSTS = ("10.77.0.1", "10.77.0.2")  # the two ends of one virtual cable
# It stands in for ssh. Each host has its own name, network and shared memory; they share the files.
REMOTE_SHELL = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
host=$1
shift
exec ip netns exec "$host" unshare --uts --ipc --mount \\
    sh -c "hostname host-${host##*.} && mount -t tmpfs none /dev/shm && $*"
"""


@pytest.fixture
def remote_shell(tmp_path):
    enter()
    run("mount", "-t", "tmpfs", "none", "/run")  # where `ip netns` keeps its names
    for host in HOSTS:
        run("ip", "netns", "add", host)
    first, second = HOSTS
    run("ip", "link", "add", "eth0", "netns", first, "type", "veth", "peer", "eth0", "netns", second)
    for host in HOSTS:
        run("ip", "-n", host, "address", "add", f"{host}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            run("ip", "-n", host, "link", "set", device, "up")
    (tmp_path / "hosts").write_text(
        "127.0.0.1 localhost\n" + "".join(f"{host} host-{host[-1]}\n" for host in HOSTS)
    )
    run("mount", "--bind", tmp_path / "hosts", "/etc/hosts")
    (tmp_path / "remote").write_text(REMOTE_SHELL)
    (tmp_path / "remote").chmod(0o755)
    return tmp_path / "remote"


def bytes_sent(host):
    (link,) = json.loads(run("ip", "-n", host, "-json", "-stats", "link", "show", "eth0"))
    return link["stats64"]["tx"]["bytes"]


def test_two_hosts_give_the_totals_of_one_rank(remote_shell, tmp_path):
    (tmp_path / "job.toml").write_text(SCENARIO)
    if MPI.get_vendor()[0] == "Open MPI":
        options = f"--prtemca plm_ssh_agent {remote_shell} --mca pml ob1 --mca btl tcp,self --host"
    else:
        # Over TCP, conda-forge's MPICH often hangs with its default, UCX. docs/clusters.md tells users so.
        options = f"-genv MPIR_CVAR_CH4_NETMOD ofi -launcher ssh -launcher-exec {remote_shell} -hosts"
    launch = [remote_shell, HOSTS[0], needed("mpiexec"), *options.split(), ",".join(HOSTS), "-n", 2]
    assert set(run(*launch, "hostname", timeout=60).split()) >= {"host-1", "host-2"}

    before = [bytes_sent(host) for host in HOSTS]
    run(*launch, needed("fem-epi"), "run", "job.toml", "-o", "two", cwd=tmp_path, timeout=300)
    sent = [bytes_sent(host) - earlier for host, earlier in zip(HOSTS, before, strict=True)]
    run(remote_shell, HOSTS[0], needed("fem-epi"), "run", "job.toml", "-o", "one", cwd=tmp_path)

    assert min(sent) > 500_000  # starting the ranks takes a few thousand
    assert json.loads((tmp_path / "two" / "summary.json").read_text())["ranks"] == 2
    np.testing.assert_allclose(totals(tmp_path / "two"), totals(tmp_path / "one"), rtol=1e-9)
