model: model.py:cost
sweep:
  stock: [18, 24]
inputs:
  rate: {posterior: poisson_rate, data: sales.csv}
scenarios: 40
replications: 8
block: [32, 8]
output: cost
measures: [mean, var(0.8), cvar(0.8)]
