#!/bin/bash
# A run that outlasts the time limit. Five minutes before it, the job saves and requeues itself.
#   sbatch jobs/long_job.sbatch --config survey.toml
#SBATCH --job-name=lstpf-long
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eo pipefail
# shellcheck source=jobs/site.sh
source "${LSTPF_SITE:-jobs/site.sh}"

# The shell acts on a signal only while it waits, so the run goes in the background.
"${lstpf[@]}" run "$@" --resume &
run=$!
trap 'signalled=yes; kill -USR1 "$run" || true' USR1

# A signal ends the wait early, so wait again for the run's own exit status.
signalled=yes
while [[ $signalled ]]; do
    signalled=
    status=0
    wait "$run" || status=$?
done

if ((status == 75)); then # stopped, with its work in the checkpoint
    scontrol requeue "$SLURM_JOB_ID"
else
    exit "$status"
fi
