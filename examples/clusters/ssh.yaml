# Machines that you can reach by ssh with a key, and that all mount the store's folder.
kind: ssh
hosts: [head.example, node1.example, node2.example]   # the scheduler's, then the workers'
workers: 8                                            # processes on each worker host
python: /shared/venvs/risk/bin/python
options: {connect_options: {username: analyst}}       # passed to Dask's SSHCluster
