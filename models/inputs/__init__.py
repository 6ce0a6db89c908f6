"""The outer layer: distributions of uncertain inputs, most of them formed from data."""
