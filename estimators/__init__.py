"""The statistics: arrays in, arrays out.

Scenarios lie along the last axis of every array. In a shape, "..." stands for any leading axes,
such as sweep points or trials. Each position along them is a sample of its own, called a row.
"""
