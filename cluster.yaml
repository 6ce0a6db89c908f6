# Worker processes on this machine, bound to loopback. Use it with --cluster cluster.yaml.
# The other kinds are threads, scheduler, slurm, pbs, sge, lsf and ssh.
kind: local
workers: 2   # leave it out for one on each core
