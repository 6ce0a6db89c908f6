model: model.py:model
inputs:
  x: {distribution: norm}
scenarios: 10
replications: 2
block: [8, 2]
derived: {value: "k * max(beds, week)"}
parameters: {k: 2}
dims: {beds: week, full: week}
measures: [mean]
