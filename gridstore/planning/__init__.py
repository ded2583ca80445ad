"""How a given grid runs over many scenarios or a long time."""
