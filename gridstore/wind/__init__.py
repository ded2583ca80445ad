"""From wind measurements to scenarios of speed or power."""

from typing import TYPE_CHECKING

from gridstore import moved
from gridstore.wind.power_curve import PowerCurve
from gridstore.wind.wind_model import WindModel

__all__ = ["PowerCurve", "WindModel"]

if not TYPE_CHECKING:
    __getattr__ = moved.attributes_of(__name__)
