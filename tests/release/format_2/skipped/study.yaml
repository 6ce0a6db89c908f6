model: model.py:one
inputs:
  x: {posterior: normal, data: [0, 2, 1]}
sweep: {shift: [2, 1]}
output: Wait (min) / day
skip_failed: true
budget: 500
strategy: adaptive
measures: [mean]
