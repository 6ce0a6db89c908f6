"""The model contract, the built-in simulators and the inputs' posteriors."""
