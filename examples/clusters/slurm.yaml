# For pbs, sge or lsf, change the kind. See the job script first with: nestrisk run … --dry-run
kind: slurm
cores: 16              # of one job; each core is a worker process
memory: 32GB           # of one job
walltime: "02:00:00"   # a job that reaches it is replaced
queue: compute
account: risk
adapt: {minimum: 0, maximum: 128}   # workers; or a fixed number, as workers: 64
prologue: [source ~/venvs/risk/bin/activate]
options: {interface: ib0}           # passed to dask-jobqueue as they are
