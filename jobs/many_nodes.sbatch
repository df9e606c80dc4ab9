#!/bin/bash
# One run across nodes. Size the job first, with "run --dry-run --ranks 256".
#   sbatch --nodes=8 jobs/many_nodes.sbatch --config survey.toml
#SBATCH --job-name=lstpf
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=32
#SBATCH --time=02:00:00
set -eo pipefail
# shellcheck source=jobs/site.sh
source "${LSTPF_SITE:-jobs/site.sh}"

# Fails within seconds if the nodes cannot reach each other, and lists them in the log.
"${lstpf[@]}" doctor
"${lstpf[@]}" run "$@"
