model: model.py:loss
inputs:
  x: {distribution: norm}
scenarios: 40
replications: 4
block: [32, 4]
measures: [mean]
