"""The network's model: building it, solving it, and reading the answer. Start reading at `operation.py`."""
