"""A day-ahead policy that learns its own forecasts, and plans again as prices clear and the wind arrives."""

from gridstore.merchant.adaptive.policy import AdaptiveDayAhead

__all__ = ["AdaptiveDayAhead"]
