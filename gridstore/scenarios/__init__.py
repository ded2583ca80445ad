"""Scenario sets, their reduction and their risk. It knows nothing of networks or of wind."""
