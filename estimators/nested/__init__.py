"""Statistics of scenarios whose means carry inner noise."""
