"""Measures of a distribution. `families.FAMILIES` lists those that have a name."""
