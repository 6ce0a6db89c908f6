model: sharing_economy
sweep: {price: [2, 4]}
inputs:
  buyer_rate: {posterior: exponential_rate, data: [0.2, 0.1, 0.3, 0.15, 0.25]}
  seller_rate: {distribution: gamma, a: 100, scale: 0.02}
scenarios: 40
replications: 24
block: [32, 16]
batches: 4
measures: [mean, cvar(0.5)]
