model: model.py:claim
inputs:
  size: {posterior: bootstrap, family: gamma, data: [3, 5, 2, 8, 4, 6, 1, 7, 4, 5, 9, 3]}
scenarios: 32
replications: 4
block: [32, 4]
measures: [mean]
