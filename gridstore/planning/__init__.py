"""Studies over many scenarios or a long horizon."""
