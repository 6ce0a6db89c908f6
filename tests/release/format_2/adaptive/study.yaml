model: model.py:loss
inputs:
  x: {distribution: norm}
budget: 1200
strategy: adaptive
measures: [mean, var(0.8), cvar(0.8)]
