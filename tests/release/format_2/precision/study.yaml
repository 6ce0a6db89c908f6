model: model.py:loss
inputs:
  x: {distribution: norm}
scenarios: 128
replications: 4
block: [128, 4]
precision: {absolute: 0.3, budget: 100000}
measures: [mean]
