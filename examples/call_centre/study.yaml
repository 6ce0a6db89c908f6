# How long could callers wait, given one morning's log? The log is synthetic. Needs simpy.
# Both outputs are stored, so afterwards, with no simulation:
#   nestrisk analyze store --column service_level --tail lower --batches 10 --measure "var(0.8)"
model: call_centre.py:shift
parameters: {minutes: 120}
sweep: {agents: [7, 8, 9]}
inputs:
  call_rate: {posterior: exponential_rate, data: calls.csv, column: received, kind: timestamps, unit: minute}
  handling: {posterior: lognormal, data: calls.csv, column: minutes}
output: wait
scenarios: 500
replications: 16
batches: 10
measures: [mean, var(0.8)]
seed: 1
