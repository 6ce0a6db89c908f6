"""Adaptive importance sampling in the inputs' normal scores."""
