# shellcheck shell=bash
# Your cluster's settings, and the only file here that you should need to edit.
# Source it once before sbatch; every job sources it again.

# sbatch reads these from the environment.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# The MPI library and the Python that has lstpf_mpi.
# module load openmpi
# source "$HOME/venvs/lstpf/bin/activate"

# How ranks start: srun --mpi=pmi2 (MPICH), srun --mpi=pmix (Open MPI), or mpirun.
# To check the choice, run "python -m lstpf_mpi doctor" under it with two tasks.
read -ra launcher <<< "${LSTPF_LAUNCHER:-srun --mpi=pmi2}"

if [[ ${SLURM_JOB_ID:-} ]]; then
    # When a rank dies, as from lack of memory, the others would wait until the time limit.
    export SLURM_KILL_BAD_EXIT=1
    # After "sbatch --export=NONE", srun would keep this file's variables from the ranks.
    export SLURM_EXPORT_ENV=ALL
fi

# Compiled code goes here if the installation is read-only. All nodes should see it.
# export NUMBA_CACHE_DIR="$HOME/.cache/lstpf_mpi"

# shellcheck disable=SC2034  # the jobs use it
lstpf=("${launcher[@]}" python -m lstpf_mpi)

# Slurm runs a copy of each job from another folder, so this tells it the way back.
LSTPF_SITE=$(realpath "${BASH_SOURCE[0]}")
export LSTPF_SITE
