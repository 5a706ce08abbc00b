# One worker for each GPU of this machine, for device="gpu". It needs dask-cuda.
format: 1
kind: cuda

# Any option of dask_cuda.LocalCUDACluster may stand here.
# CUDA_VISIBLE_DEVICES: "0,1"    # Every GPU unless given.
threads_per_worker: 1
resources:
  GPU: 1    # This is how a search knows that a worker has a GPU.

# Keys of Dask's configuration, set while the cluster is open.
config:
  # Dask gives up on a worker that is silent for this long, as it is while a trial holds the GIL.
  distributed.scheduler.worker-ttl: 24h
  # Dask keeps this many of its last messages, trials and all, for debugging. Its default is 1000.
  distributed.admin.low-level-log-length: 20
