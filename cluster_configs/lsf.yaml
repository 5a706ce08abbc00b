# Workers as LSF jobs, which come and go with the work. It needs dask-jobqueue.
# slurm.yaml explains the settings that the two files share.
# This file is tested against stand-ins for LSF's commands, and has not run on a real LSF.
format: 1
kind: lsf

# Site settings. Any option of dask_jobqueue.LSFCluster may stand here.
# queue: normal
# project: my-project
# interface: ib0
# lsf_units: mb    # Of memory limits. Read from lsf.conf unless given.
cores: 8
processes: 8
# trial_cores: 4
memory: 16GB
walltime: "01:00"    # Hours and minutes.

lifetime: 90%
lifetime_stagger: 5%

adapt:
  minimum_jobs: 0
  maximum_jobs: 10
  wait_count: 30

config:
  pagsdask.worker-wait: 24h
  distributed.scheduler.worker-ttl: 1h
  distributed.admin.low-level-log-length: 20
