"""From wind measurements to scenarios of speed or power."""

from gridstore.wind.model import WindModel
from gridstore.wind.power_curve import PowerCurve

__all__ = ["PowerCurve", "WindModel"]
