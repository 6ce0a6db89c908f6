"""The flow from a study to a labelled result."""
