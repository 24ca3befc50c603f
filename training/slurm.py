"""Simulates and fits a study on a Slurm cluster, with one Dask worker for each GPU.

    python training/slurm.py STUDY --out DIR --partition gpu --gpus 8 [--dry-run]

Run it on a node that the compute nodes can reach. Workers need plume-surrogate[cluster], but no shared disk:
results return to this process, which alone writes. If it stops, the same command resumes.
"""

import argparse
from pathlib import Path

from dask_jobqueue.slurm import SLURMCluster, SLURMJob

import surrogate


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--partition", required=True)
    parser.add_argument("--gpus", type=int, default=4)
    parser.add_argument("--memory", default="32GB")
    parser.add_argument("--hours", type=int, default=4, help="of each job; ended jobs are replaced")
    parser.add_argument("--dry-run", action="store_true", help="print the job script, and submit nothing")
    options = parser.parse_args()
    job = {
        "queue": options.partition,
        "cores": 1,  # one run at a time on each GPU
        "processes": 1,
        "job_cpu": 4,
        "memory": options.memory,
        "walltime": f"{options.hours}:00:00",
        "job_extra_directives": ["--gres=gpu:1"],
        "worker_extra_args": ["--lifetime", f"{60 * options.hours - 10}m", "--lifetime-stagger", "4m"],
    }
    study = surrogate.load_study(options.study)
    if options.dry_run:
        print(SLURMJob(scheduler="SCHEDULER", name="worker", **job).job_script())
        return
    with SLURMCluster(**job) as cluster:
        cluster.adapt(minimum_jobs=options.gpus, maximum_jobs=options.gpus)
        runs = surrogate.simulate(study, out=options.out / "runs", scheduler=cluster.scheduler_address, device="cuda")
        surrogate.fit(runs, scheduler=cluster.scheduler_address).save(options.out / "model.h5")


if __name__ == "__main__":
    main()
