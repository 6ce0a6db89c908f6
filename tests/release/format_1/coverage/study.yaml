model: noisy_mean
sweep:
  scenarios: [32768, 40000]
methods: [sectioning, hybrid]
measures: [mean, var(0.8)]
