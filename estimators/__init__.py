"""The statistics: arrays in, arrays out. Samples lie along the last axis."""
