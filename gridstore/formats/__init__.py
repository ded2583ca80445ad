"""Network files to a pandapower net."""
