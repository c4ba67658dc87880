#!/bin/bash
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
# One task for each line of inputs.txt. Threads and memory come from the allocation.
set -euo pipefail
input=$(sed -n "${SLURM_ARRAY_TASK_ID}p" inputs.txt)
signwise zscore "$input" -o "parts/$SLURM_ARRAY_TASK_ID.h5ad" \
    --treatment drug --treatment dose --control DMSO --replicate replicate
