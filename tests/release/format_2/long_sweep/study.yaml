model: model.py:shifted
sweep: {shift: [0, 1, 2]}
scenarios: 40
block: [40, 1]
measures: [mean]
