# Worker processes on this machine, which no other machine can reach.
#
#     with pagsdask.cluster("cluster_configs/local.yaml") as client:
#         result = pagsdask.minimize(fun, bounds, client=client)
format: 1
kind: local

# Any option of distributed.LocalCluster or of its workers may stand here.
# n_workers: 4           # One for each core unless given.
threads_per_worker: 1    # More help only if the objective releases the GIL, or waits for a program.
# trial_cores: 4         # If a trial takes several cores. There is then a worker for each so many.
memory_limit: 0          # None. Dask restarts a worker that passes a limit such as 4GB.
# dashboard_address: 127.0.0.1:8787    # A free port unless given. The dashboard needs bokeh.

# Keys of Dask's configuration, set while the cluster is open.
config:
  # Dask gives up on a worker that is silent for this long, as it is while a trial holds the GIL.
  distributed.scheduler.worker-ttl: 24h
  # Dask closes a worker that is down so long after a death, even if it is only being started again.
  distributed.deploy.lost-worker-timeout: 24h
  # Dask keeps this many of its last messages, trials and all, for debugging. Its default is 1000.
  distributed.admin.low-level-log-length: 20
