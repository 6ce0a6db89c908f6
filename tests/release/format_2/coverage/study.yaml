model: noisy_mean
scenarios: 32768
methods: [sectioning, hybrid]
measures: [mean, var(0.8)]
