model: model.py:loss
inputs:
  x: {distribution: norm}
scenarios: 60
replications: 8
block: [20, 4]
measures: [mean, var(0.8), cvar(0.8)]
