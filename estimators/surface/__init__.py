"""The mean response as a fitted function of the inputs, measured over a pool of scenarios."""
