# A scheduler that is already running, which is also how to reach Kubernetes and cloud clusters.
kind: scheduler
address: tls://scheduler.example:8786   # or: scheduler_file: /shared/scheduler.json
timeout: 300                            # seconds to go on without any worker
tls: {ca_file: ca.pem, cert: client.pem, key: client.key}   # leave it out for tcp://
