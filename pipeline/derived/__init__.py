"""Outputs that are derived by formulas, and outputs that are arrays."""
