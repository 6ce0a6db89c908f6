model: noisy_mean
inputs:
  location: {distribution: norm}
sweep: {noise: [1, 2]}
baseline: {noise: 1}
scenarios: 100
replications: 4
measures: [mean]
