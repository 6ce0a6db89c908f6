model: model.py:loss
inputs:
  x: {distribution: norm}
budget: 2000
block: [64, 4]
measures: [mean, var(0.8), cvar(0.8)]
