"""The parts of the step `sizing`: its two ways to size, and what they have in common."""
