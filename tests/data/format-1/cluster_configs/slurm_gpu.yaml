# SLURM jobs of one GPU and one worker each, for device="gpu". It needs dask-jobqueue.
# slurm.yaml explains the settings that the two files share.
format: 1
kind: slurm

# Site settings. Any option of dask_jobqueue.SLURMCluster may stand here.
queue: gpu
# account: my-project
# interface: ib0
# job_script_prologue: [module load cuda]
job_extra_directives: ["--gres=gpu:1"]    # SLURM then shows the job only its own GPU.
cores: 1
processes: 1
memory: 16GB
walltime: "01:00:00"

# This is how a search knows that a worker has a GPU. Keep it if you add arguments.
worker_extra_args: ["--resources GPU=1"]

lifetime: 90%
lifetime_stagger: 5%

adapt:
  minimum_jobs: 0
  maximum_jobs: 4
  wait_count: 30

config:
  pagsdask.worker-wait: 24h
  distributed.scheduler.worker-ttl: 1h
  distributed.admin.low-level-log-length: 20
