"""The labelled Dataset, and reading it from a store."""
