"""Studies: what to run on which data, and the cases that ship."""
