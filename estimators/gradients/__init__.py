"""Estimators of a measure's derivatives."""
