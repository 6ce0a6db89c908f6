model: model.py:treatment
alternatives:
  usual care: {dose: 1}
  new: {dose: 1.5}
baseline: usual care
inputs:
  effect: {distribution: pert, min: -1, mode: 1, max: 2}
  prices: {distribution: norm, loc: [3, 1]}
correlation: [[effect, "prices[0]", 0.5]]
output: [benefit, cost]
tail: lower
scenarios: 40
replications: 4
block: [32, 4]
batches: 4
measures: [mean]
