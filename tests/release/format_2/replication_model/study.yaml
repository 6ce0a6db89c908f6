model: model.py:wait
inputs:
  rate: {distribution: gamma, a: 80, scale: 0.01}
scenarios: 20
replications: 4
measures: [mean, var(0.8), cvar(0.8)]
