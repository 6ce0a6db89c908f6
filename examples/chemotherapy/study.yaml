# Is the new drug worth its price? The inputs are those of a published teaching example.
title: Is the new chemotherapy drug worth its price?
model: chemotherapy.py:treatment
alternatives:
  old: {is_new: 0, drug_cost: 120}
  new: {is_new: 1, drug_cost: 1975}
inputs:
  side_effects: {distribution: beta, a: 53, b: 60}
  log_odds_ratio: {distribution: norm, loc: -0.616186, scale: 0.3}
  hospitalised: {distribution: beta, a: 44, b: 10}
  dies: {distribution: beta, a: 9, b: 36}
  home_recovery: {distribution: beta, a: 38.5, b: 144.833}
  hospital_recovery: {distribution: beta, a: 20.6327, b: 667.125}
  home_cost: {distribution: lognorm, s: 0.0147552, scale: 829.91}
  hospital_cost: {distribution: lognorm, s: 0.0180648, scale: 2399.61}
  death_cost: {distribution: lognorm, s: 0.0161206, scale: 1709.78}
  recovered_utility: {distribution: beta, a: 23.03, b: 0.47}
  home_utility: {distribution: beta, a: 6.65, b: 2.85}
  hospital_utility: {distribution: beta, a: 1.8, b: 4.2}
  death_rate: {distribution: gamma, a: 2.25625, scale: 0.0210526}
scenarios: 200_000

# The model does not take wtp, so its values cost no simulation.
derived: {nmb: wtp * effect - cost}
sweep: {wtp: [5000, 10000, 15000, 20000, 25000, 30000, 35000, 40000, 45000, 50000]}
output: [nmb, cost, effect]
tail: {nmb: lower, cost: upper, effect: lower}
measures: [mean]
baseline: old
objective: {maximize: mean, output: nmb}
labels:
  nmb: net benefit (£)
  cost: cost (£)
  effect: quality-adjusted years
  wtp: willingness to pay (£ a year)
  old: the old drug
  new: the new drug
