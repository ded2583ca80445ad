"""Why a model has no solution: which limits would have to give way, when and by how much, and what would help.

`listing.py` lists the limits and `limit.py` has the words for them. `search.py` lets them give way in stages,
`advice.py` reads the remedies from the prices of that solve, and `message.py` makes the error.
"""

from gridstore.opf.diagnosis.message import could_help, infeasible_error
from gridstore.opf.diagnosis.reach import unreachable_error
from gridstore.opf.diagnosis.search import Findings, find_violations
from gridstore.opf.diagnosis.unit_limits import RampEdges

__all__ = ["Findings", "RampEdges", "could_help", "find_violations", "infeasible_error", "unreachable_error"]
