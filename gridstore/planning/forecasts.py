"""Reading the forecasts on which a rolling run plans."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridstore.errors import InputError
from gridstore.network.case import read_case
from gridstore.network.profiles import ProfileArrays, Profiles, read_profiles
from gridstore.planning.inputs import Setup
from gridstore.timeseries.axis import require_same_times


def read_forecasts(setup: Setup, forecasts: Profiles) -> ProfileArrays:
    """Check that the forecasts are valid profiles with the keys, elements and times of the actual ones."""
    if not isinstance(forecasts, Mapping):
        raise InputError(f"forecasts is a {type(forecasts).__name__}, but must be a dict with the keys of profiles.")
    actual = setup.profiles
    try:
        expected = read_profiles(setup.grid.tables, forecasts)
    except InputError as error:
        raise InputError(f"In forecasts: {error}") from None
    _require_same_elements(setup, expected)
    require_same_times(expected.times, "The forecast", actual.times, "the actual profile")
    expected = replace(actual, given=expected.given)
    try:
        read_case(setup.grid, expected, setup.settings)
    except InputError as error:
        raise InputError(f"In forecasts: {error}") from None
    return expected


def _require_same_elements(setup: Setup, expected: ProfileArrays) -> None:
    for has, lacks, message in (
        (setup.profiles, expected, "forecasts lacks {}, which profiles has. If it is known, give its actual values."),
        (expected, setup.profiles, "forecasts has {}, which profiles lacks. Give its actual values too."),
    ):
        for key, (rows, _) in has.given.items():
            if key not in lacks.given:
                raise InputError(message.format(repr(key)))
            lacking_rows = np.setdiff1d(rows, lacks.given[key][0])
            if lacking_rows.size:
                element = setup.grid.tables[key[0]].label(lacking_rows[0])
                raise InputError(message.format(f"{key!r} for {element}"))
