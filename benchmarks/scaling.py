"""Work, memory and halos by rank: python benchmarks/scaling.py [ranks] [clump] [network]

"network" needs root and MPICH. It joins two network namespaces of its own by a
virtual cable, and starts one rank in each.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import RANGE_FLAGS, announce, ours, pair_seconds, warm_up, workload

import lstpf_mpi

FLAGS = f"{RANGE_FLAGS} --tolerance 0.1"


def describe(label, result):
    ranks = result.metadata["ranks"]
    work, seconds, memory, halo = (
        np.array([rank[key] for rank in ranks])
        for key in ("evaluations", "pair_seconds", "peak_memory", "halo_bytes")
    )
    print(
        f"{label}, {len(ranks)} ranks: busiest over mean {seconds.max() / seconds.mean():.2f} in "
        "CPU time and "
        f"{work.max() / work.mean():.2f} in evaluations; peak memory {memory.max() / 1e6:.0f} MB; "
        f"halo {halo.mean() / 1e6:.0f} MB",
        flush=True,
    )


def ranks():
    for count in (2, 8, 32):
        describe("large", ours(workload("large"), FLAGS, count)[1])


def clump():
    (one, alone), (two, shared) = (
        ours(workload("large", clump=0.9), FLAGS, count) for count in (1, 2)
    )
    print(
        f"clump: {one:.1f} s on one rank; efficiency {one / two / 2:.0%} whole, "
        f"{pair_seconds(alone) / pair_seconds(shared) / 2:.0%} pair stage"
    )
    describe("clump", shared)
    describe("clump", ours(workload("large", clump=0.9), FLAGS, 8)[1])


def network():
    names = [f"lstpf-{os.getpid()}-{side}" for side in "ab"]
    hosts = ["192.0.2.1", "192.0.2.2"]  # reserved for documentation, and seen only in those two

    def ip(words):
        return subprocess.run(
            ["ip", *words.split()], check=True, capture_output=True, text=True
        ).stdout

    try:
        for name in names:
            ip(f"netns add {name}")
        ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for name, host in zip(names, hosts, strict=True):
            for words in (
                f"address add {host}/30 dev cable",
                "link set cable up",
                "link set lo up",
            ):
                ip(f"-n {name} {words}")
        time.sleep(2)  # a link takes up to a second to run, and until then MPI passes it over
        with tempfile.TemporaryDirectory() as folder:
            # MPICH calls this in place of ssh, with options, a host and a command.
            enter = Path(folder, "enter")
            enter.write_text(
                f'#!/bin/sh\nwhile [ "${{1#-}}" != "$1" ]; do shift; done\n[ "$1" = {hosts[0]} ] '
                f"&& name={names[0]} || name={names[1]}\n"
                'shift\nexec ip netns exec "$name" sh -c "$*"\n'
            )
            enter.chmod(0o755)
            launcher = [
                Path(sys.executable).with_name("mpirun"),
                "-launcher",
                "ssh",
                "-launcher-exec",
                enter,
                "-iface",
                "cable",
                "-hosts",
                ",".join(hosts),
                "-n",
                "2",
            ]
            job = [
                sys.executable,
                "-m",
                "lstpf_mpi",
                "run",
                workload("medium"),
                "-o",
                f"{folder}/out.h5",
                *FLAGS.split(),
            ]
            over_tcp = {"FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self", "MPIR_CVAR_NOLOCAL": "1"}
            subprocess.run(
                ["ip", "netns", "exec", names[0], *launcher, *job],
                env=os.environ | over_tcp,
                check=True,
                stdout=subprocess.DEVNULL,
                timeout=300,
            )
            result = lstpf_mpi.load(f"{folder}/out.h5")
        received = int(ip(f"netns exec {names[1]} cat /sys/class/net/cable/statistics/rx_bytes"))
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)
    local = ours(workload("medium"), FLAGS)[1]
    difference = np.abs(result.value - local.value).max() / np.abs(local.value).max()
    print(
        f"two namespaces: {received / 1e6:.0f} MB crossed the cable one way; the result differs "
        f"from a local one by {difference:.0e}"
    )


if __name__ == "__main__":
    os.environ["LSTPF_ENGINE"] = "tree"
    announce()
    warm_up("--tolerance 0.1")
    for part in sys.argv[1:] or ["ranks", "clump", "network"]:
        {"ranks": ranks, "clump": clump, "network": network}[part]()
