#!/bin/bash
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
# Each task scores the file on one line of inputs.txt. Put your own columns in the command below.
# signwise takes its threads and memory from the allocation.
set -euo pipefail
input=$(sed -n "${SLURM_ARRAY_TASK_ID}p" inputs.txt)
signwise zscore "$input" -o "parts/$SLURM_ARRAY_TASK_ID.h5ad" \
    --treatment drug --treatment dose --control DMSO --replicate replicate
