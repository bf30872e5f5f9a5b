#!/bin/bash
#SBATCH --job-name=fpsphere-refine
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=4G
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@120

# A refinement study up to 8 million cells. Submit it from the checkout:
#     sbatch runs/refine.slurm [CASE]
# First load the modules that petsc4py and mpi4py were built with; see docs/clusters.md.
# `srun --mpi=list` shows what SRUN_MPI may be; MPICH and Intel MPI take pmi2.
# If time runs out, submit it again: it goes on from its checkpoint.
set -euo pipefail
case=${1:-runs/stt-field.toml}

srun --mpi="${SRUN_MPI:-pmix}" "${FPSPHERE:-.venv/bin/fpsphere}" refine "$case" \
    --set numerics.scheme=central --ladder "${LADDER:-ladder-cluster}" \
    --out "results/$(basename "$case" .toml)-cluster" --resume
