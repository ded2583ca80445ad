"""Tasks on processes or a cluster, with progress and checkpoints."""
