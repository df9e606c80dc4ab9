"""Boxes, distances and Delta Sigma, beside Corrfunc and dsigma: python benchmarks/distances.py

Arguments may be some of the jobs' names, and --cores=N. It checks that the counts agree, and
times whole processes. Ours has bins and a jackknife of 64 patches; the peers have no jackknife.
dsigma is timed on a twentieth of the lenses, and its time for them is scaled up.
Corrfunc builds with GSL's headers: pip install corrfunc.
"""

import json
import sys

import numpy as np
from common import HERE, WORK, announce, ours, public_data, timed_process, typical, uniform_field

from lstpf_mpi.catalog.formats.writer import write_catalog

LOG, BAO = np.geomspace(0.5, 30, 21).tolist(), np.linspace(5, 150, 30).tolist()
PROJECTED = {"nodes": np.geomspace(0.1, 20, 21).tolist(), "pi_max": 40, "pi_bins": 40}
POLES = {"nodes": LOG, "multipoles": "0,2,4", "mu_bins": 20}
BOX, SKY = {"files": ["box"], "period": 420}, {"files": ["cone", "cone-randoms"]}
JOBS = {
    "box-r": BOX | {"nodes": LOG},
    "box-rp": BOX | PROJECTED,
    "box-smu": BOX | POLES,
    "box-bao": {"files": ["wide-box"], "period": 1000, "nodes": BAO, "spacing": "linear"},
    "sky-r": SKY | {"nodes": LOG},
    "sky-rp": SKY | PROJECTED,
    "sky-smu": SKY | POLES,
    "lensing": {"files": ["lens-z", "source-z"], "nodes": np.geomspace(0.1, 30, 16).tolist()},
}
JOBS["lensing"] |= {"delta_sigma": True, "share": 0.05}
for kind in ("r", "rp", "smu"):  # too small to time; they check the counts on a clustered mock
    JOBS[f"mr19-{kind}"] = JOBS[f"sky-{kind}"] | {"files": ["mr19", "mr19-randoms"]}


def mr19():
    with public_data("mr19/Mr19_mock_northonly.rdcz.ff").open("rb") as file:
        records = [
            (file.read(int.from_bytes(file.read(4), "little")), file.read(4))[0] for _ in range(7)
        ]
    ra, dec, cz, w = map(np.frombuffer, records[3:])
    return {"ra": ra, "dec": dec, "r": cz / 100, "w": w}


def make_table(name, random):
    if name.startswith("mr19"):
        table = mr19()
        return table | {"r": random.permutation(table["r"])} if "randoms" in name else table
    if name.endswith("box"):
        size, side = (1_200_000, 420) if name == "box" else (400_000, 1000)
        positions = dict(zip("xyz", random.uniform(0, side, (3, size)), strict=True))
        return positions | {"w": random.uniform(0.5, 1.5, size)}
    if name.startswith("cone"):
        size = 750_000 if "randoms" in name else 250_000
        dec = np.degrees(np.arcsin(random.uniform(0, 0.8, size)))
        table = {"ra": random.uniform(120, 240, size), "dec": dec}
        distance = np.cbrt(random.uniform(200**3, 600**3, size))
        return table | {"r": distance, "w": random.uniform(0.5, 1.5, size)}
    is_lens = name == "lens-z"
    table = uniform_field(4_000_000, 6, is_lens, rows=60_000 if is_lens else None)
    table = {role: table[role] for role in ("ra", "dec", "w", *("g1", "g2") * (not is_lens))}
    table |= {"lottery": random.random(len(table["w"]))} if is_lens else {}
    return table | {"redshift": random.uniform(0.2, 0.7 if is_lens else 1.5, len(table["w"]))}


def workload(name):
    path = WORK / f"{name}.fits"
    if not path.exists():
        WORK.mkdir(exist_ok=True)
        write_catalog(path, [make_table(name, np.random.default_rng(list(name.encode())))])
    return str(path)


def flags_of(job):
    flags = ["--basis bin", "--nodes " + ",".join(map(repr, job["nodes"]))]
    for name in ("period", "spacing", "pi_max", "pi_bins", "multipoles", "mu_bins"):
        flags += [f"--{name.replace('_', '-')} {job[name]}"] if name in job else []
    if "delta_sigma" in job:
        sky = "ra=ra,dec=dec,w=w,redshift=redshift"
        flags += [f"--delta-sigma --columns {sky} --columns2 {sky},g1=g1,g2=g2"]
    elif "period" not in job:
        flags += [f"--columns ra=ra,dec=dec,r=r,w=w --randoms {job['files'][1]}"]
    return " ".join([*job["files"][: 1 + ("delta_sigma" in job)], *flags])


def compare(name, cores):
    job = JOBS[name] | {"files": list(map(workload, JOBS[name]["files"])), "cores": cores}
    peer_seconds, output = timed_process([HERE / "distance_peers.py", json.dumps(job)])
    peer = json.loads(output.splitlines()[-1])
    peer_seconds += peer.get("untimed", 0)
    seconds, result = typical(None, flags_of(job), cores)
    size, timings, checked = len(job["nodes"]) - 1, result.metadata["timings"], result
    if "share" in job:
        checked = ours(None, f"{flags_of(job)} --where 'lottery < {job['share']}'", cores)[1]
    columns = checked.slabs() if job.keys() & {"pi_max", "mu_bins"} else checked.binned()
    counts = columns["npairs"][: len(peer["npairs"])].reshape(-1, size).T.ravel()
    agreement = f"{np.abs(counts - peer['npairs']).sum():.0f} of {counts.sum():.2g} pairs differ"
    if "values" in peer:
        errors = (checked.value[:size] - peer["values"]) / checked.error("shot")[:size]
        agreement += f", and values by {np.abs(errors).max():.1g} sigma"
    stages = ", ".join(f"{stage} {t:.1f}" for stage, t in timings.items() if t > 0.15)
    print(
        f"{name}: {seconds:.1f} s, peer {peer_seconds:.1f} s, ratio {peer_seconds / seconds:.2f}; "
        f"{agreement}; {stages}; pairs foreseen {result.metadata['expected_pair_seconds']:.1f}",
        flush=True,
    )


if __name__ == "__main__":
    announce()
    cores = next((int(word[8:]) for word in sys.argv if word.startswith("--cores=")), 1)
    for name in [word for word in sys.argv[1:] if word[0] != "-"] or JOBS:
        compare(name, cores)
