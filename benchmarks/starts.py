"""Start two ranks many times under the templates' default launcher, and count the failures.

    python benchmarks/starts.py [STARTS]

It brings up the tests' one-node Slurm, and so needs root.
"""

import os
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
sys.path.insert(0, str(ROOT / "tests" / "parallel"))

from test_slurm import private_slurm  # noqa: E402

START = 'source "$0" && "${lstpf[@]}" doctor'


def main(starts):
    os.environ.pop("LSTPF_LAUNCHER", None)
    failures = 0
    with tempfile.TemporaryDirectory() as folder, private_slurm(Path(folder)) as cluster:
        for number in range(1, starts + 1):
            done = cluster.run("bash", "-c", START, ROOT / "jobs" / "site.sh", SLURM_NTASKS="2")
            report = [line.split() for line in done.stdout.splitlines()]
            if done.returncode or ["ranks", "2"] not in report:
                failures += 1
                print(f"start {number} failed:\n{done.stdout}{done.stderr}")
            if number % 20 == 0 or number == starts:
                print(f"{number - failures} of {number} starts succeeded", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]) if sys.argv[1:] else 200)))
