"""Adding many elements to a net at once, from the columns of a frame."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from gridstore.net_type import pandapowerNet


def create_rows(
    create: Callable[..., np.ndarray], net: pandapowerNet, rows: pd.DataFrame, **keywords: object
) -> np.ndarray:
    """Call a function such as `pp.create_loads` with one element for each of `rows`, and return their indices.

    A keyword that is a Series gives its values at those rows. Any other is passed on as it is.
    """
    if rows.empty:
        return np.empty(0, int)
    for name, value in keywords.items():
        if isinstance(value, pd.Series):
            # pandapower would align a Series with its own new index.
            keywords[name] = value.loc[rows.index].to_numpy()
    return create(net, **keywords)
