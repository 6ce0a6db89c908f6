"""The Zarr store, and the reading of users' files."""
