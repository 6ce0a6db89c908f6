"""Metamodels: regressions of the scenario means on the inputs."""
