"""The battery: its data, its Pyomo block and its one-step simulation. It knows nothing of networks."""

from gridstore.storage.balance import coefficients, step
from gridstore.storage.battery import Battery
from gridstore.storage.block import Ratings, StepLimits, add_battery, add_switch

__all__ = ["Battery", "Ratings", "StepLimits", "add_battery", "add_switch", "coefficients", "step"]
