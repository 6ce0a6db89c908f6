model: model.py:loss
inputs:
  x: {distribution: norm}
budget: 1200
strategy: adaptive
block: [128, 4]
measures: [mean, var(0.8), cvar(0.8)]
