"""The network's model: building it, solving it, and reading the answer. Start reading at `operation.py`."""

from typing import TYPE_CHECKING

from gridstore import moved

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
