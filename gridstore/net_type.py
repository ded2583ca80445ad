"""The type of a pandapower net, for annotations, without the seconds that importing pandapower takes."""

from collections.abc import MutableMapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandapower import pandapowerNet
else:
    # A net is such a mapping of tables, so `typing.get_type_hints` finds a true type at run time too.
    pandapowerNet = MutableMapping

__all__ = ["pandapowerNet"]
