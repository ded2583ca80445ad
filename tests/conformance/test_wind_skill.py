"""Fitted on 2014 at La Haute Borne, the wind model forecasts every day of 2015. Run with -s to see the scores."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridstore.wind import WindModel

RECORD = Path(__file__).parents[2] / "cases" / "ieee14" / "la_haute_borne.csv.gz"


def crps(members, outcome):
    """E|X − y| − E|X − X′| / 2, for members of time × member."""
    count = members.shape[1]
    half_spread = np.sort(members) @ (2 * np.arange(count) - count + 1) / count**2
    return np.abs(members - outcome[:, None]).mean(axis=1) - half_spread


@pytest.mark.conformance
@pytest.mark.parametrize(("column", "rated_mw"), [("speed_m_per_s", None), ("power_mw", 8.2)])
def test_scenarios_are_calibrated_and_beat_climatology_and_persistence(column, rated_mw):
    record = pd.read_csv(RECORD, index_col="time", parse_dates=True)[column].clip(lower=0)
    training = record["2014"].dropna()
    model = WindModel.fit(training, rated_mw=rated_mw)
    by_hour = [values.to_numpy()[None] for _, values in training.groupby(training.index.hour)]
    days = []
    for seed, start in enumerate(pd.date_range("2015-01-01", "2015-12-31", tz="UTC")):
        paths = model.sample(start, count=1000, seed=seed, observed=record)[column]
        outcome = record[paths.index].to_numpy()
        low, high = np.quantile(paths, [0.1, 0.9], axis=1)
        scores = {
            "covered": (low <= outcome) & (outcome <= high),
            "model": crps(paths.to_numpy(), outcome),
            "climatology": [crps(by_hour[hour], outcome[[hour]])[0] for hour in range(24)],
            "persistence": np.abs(outcome - record[record.index < start].dropna().iloc[-1]),
        }
        days.append(pd.DataFrame(scores)[~np.isnan(outcome)])
    hours = pd.concat(days)
    mean = hours.mean()
    print(f"\n{column}, {len(hours)} hours: {mean.round(3).to_dict()}")
    assert 0.75 <= mean.covered <= 0.85
    assert mean.model < min(mean.climatology, mean.persistence)
