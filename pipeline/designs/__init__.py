"""Choosing what to simulate next."""
