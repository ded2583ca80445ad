"""From wind measurements to scenarios of speed or power."""

from gridstore.wind.power_curve import PowerCurve
from gridstore.wind.wind_model import WindModel

__all__ = ["PowerCurve", "WindModel"]
