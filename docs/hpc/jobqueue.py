"""Score one large file on Dask workers that SLURM starts.

Put your own columns and job sizes below, and run: python jobqueue.py screen.h5ad scores.h5ad
"""

import sys

from dask_jobqueue import SLURMCluster

import signwise

if __name__ == "__main__":
    with SLURMCluster(cores=1, memory="2GB", walltime="01:00:00") as cluster:
        cluster.scale(jobs=2)
        scores = signwise.zscore(
            sys.argv[1],
            treatment=["drug", "dose"],
            control="DMSO",
            replicate="replicate",
            scheduler=cluster.scheduler_address,
        )
    scores.write_h5ad(sys.argv[2])
