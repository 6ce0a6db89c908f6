model:
  formula: x1 + theta * x2
  random:
    x1: {distribution: norm}
    x2: {distribution: norm}
parameters: {theta: 1.5}
scenarios: 200
block: [128, 1]
methods: [sectioning, glr, cmc]
measures: [mean, var(0.8), cvar(0.8)]
gradients: {wrt: theta}
