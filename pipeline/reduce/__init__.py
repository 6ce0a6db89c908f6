"""From a table of section sums to intervals."""
