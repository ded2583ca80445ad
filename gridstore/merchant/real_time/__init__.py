"""Trading at real-time prices on a stochastic value function over the battery's level."""

from gridstore.merchant.real_time.value_function import ValueFunction

__all__ = ["ValueFunction"]
