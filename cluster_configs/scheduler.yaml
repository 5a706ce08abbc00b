# A scheduler that is already running. Leaving the block closes only the connection to it.
# It and its workers need the same version of pagsdask as this machine.
#
# A scheduler removes a worker that is silent for 5 minutes, as one is while a trial holds Python's GIL.
# For such trials raise worker-ttl where the scheduler starts, since the config section below cannot:
#     DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=24h dask scheduler
format: 1
kind: scheduler

# Any option of distributed.Client may stand here. Give either address or scheduler_file.
address: tcp://127.0.0.1:8786
# scheduler_file: ~/scheduler.json    # As written by `dask scheduler --scheduler-file`.
timeout: 30s                          # For connecting, and for connecting again after a break.

# For TLS, start the address with tls:// and give the options of distributed.Security.
# A relative path starts from the folder of this file.
# security:
#   tls_ca_file: certificates/ca.pem
#   tls_client_cert: certificates/client.pem
#   tls_client_key: certificates/client.key

# Keys of Dask's configuration, set while the connection is open.
config:
  pagsdask.worker-wait: 10m    # How long a search waits while it has no worker at all.
