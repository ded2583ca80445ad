"""How a given grid runs over many scenarios or a long time."""

from typing import TYPE_CHECKING

from gridstore import moved

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
