"""What to build: the candidates, the search for their sizes, and the plan."""
