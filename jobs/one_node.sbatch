#!/bin/bash
# One run on one node. The arguments are those of "run":
#   sbatch jobs/one_node.sbatch catalog.fits -o xi.h5 --min-sep 0.5 --max-sep 300 --nbins 9
#SBATCH --job-name=lstpf
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
set -eo pipefail
# shellcheck source=jobs/site.sh
source "${LSTPF_SITE:-jobs/site.sh}"

"${lstpf[@]}" run "$@"
