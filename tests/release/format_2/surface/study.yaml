model: model.py:loss
inputs:
  x: {posterior: exponential_rate, data: [0.2, 0.1, 0.3, 0.15, 0.25]}
scenarios: 100
replications: 4
block: [64, 4]
methods: [sectioning, surface]
measures: [mean, cvar(0.8)]
