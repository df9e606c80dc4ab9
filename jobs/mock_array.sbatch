#!/bin/bash
# One array task for each mock. In every argument, {} stands for the task's number:
#   sbatch --array=0-99 jobs/mock_array.sbatch 'mocks/{}.fits' -o 'xi_{}.h5' --config range.toml
#SBATCH --job-name=lstpf-mocks
#SBATCH --array=0-9
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --time=00:30:00
set -eo pipefail
# shellcheck source=jobs/site.sh
source "${LSTPF_SITE:-jobs/site.sh}"

# With --resume, submitting the array again redoes only what is unfinished.
"${lstpf[@]}" run "${@//'{}'/$SLURM_ARRAY_TASK_ID}" --resume
