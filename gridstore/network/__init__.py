"""From pandapower tables to checked, plain arrays."""

from typing import TYPE_CHECKING

from gridstore import moved

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
