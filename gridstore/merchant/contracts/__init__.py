"""Forward contracts with a battery, after Rao, Chowdhury, Zhao, Javidi and Goldsmith."""

from gridstore.merchant.contracts.affine import AffinePolicy
from gridstore.merchant.contracts.dynamic import DynamicProgramme
from gridstore.merchant.contracts.look_ahead import LookAhead

__all__ = ["AffinePolicy", "DynamicProgramme", "LookAhead"]
