"""From pandapower tables to checked, plain arrays."""
