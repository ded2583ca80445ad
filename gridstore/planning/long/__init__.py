"""A horizon too long for one model, solved to its optimum in rounds. `rounds.py` explains the method."""
