"""What a worker does with the windows of a long horizon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridstore.digest import digest
from gridstore.errors import InfeasibleError, SolverError
from gridstore.network.case import Case
from gridstore.opf.operation import structure
from gridstore.opf.solving import solve
from gridstore.opf.state import read_state
from gridstore.parallel.checkpoint import NamedArrays
from gridstore.parallel.pool import Pool
from gridstore.parallel.runner import Answer, Runner
from gridstore.planning.inputs import Inputs, Setup
from gridstore.planning.long.ties import TiedPowers
from gridstore.planning.long.window import Window, WindowModel
from gridstore.solvers.compile import paused_gc
from gridstore.timeseries.axis import format_time

KEPT_MODELS = 6  # for windows of a few lengths, rigid and elastic


@dataclass(frozen=True)
class WindowJob:
    """What a worker needs to solve any window. The profiles come with the tasks, since a year of them is large."""

    setup: Setup
    base_mw: float
    tied: TiedPowers

    def __call__(self) -> Callable[[Window], Answer]:
        return _WindowSolver(self)


def window_pool(inputs: Inputs, runner: Runner) -> Pool[Window, Answer]:
    setup, case = inputs.setup, inputs.first
    job = WindowJob(replace(setup, profiles=setup.profiles.window(0, 0)), case.base_mw, TiedPowers.of(case))
    return Pool(job, setup.choice.usable(runner.workers))


class _WindowSolver:
    def __init__(self, job: WindowJob) -> None:
        self._job = job
        self._models: dict[str, WindowModel] = {}

    @paused_gc()
    def __call__(self, window: Window) -> Answer:
        try:
            return self._solve(window)
        except (InfeasibleError, SolverError) as error:
            times = window.profiles.times
            error.args = (f"In the window from {format_time(times[0])} to {format_time(times[-1])}: {error}",)
            return error.with_traceback(None)

    def _solve(self, window: Window) -> NamedArrays:
        case = self._case(window)
        penalty_per_mw = window.penalty_per_mw
        if window.end_prices is not None:
            model = self._loaded_model(case, window, elastic=False)
            if not model.optimise(window.one_way):
                return {"is_priced": np.asarray(False)}
            state = read_state(model.operation, model.session)
            return {"is_priced": np.asarray(True), "lam_p": state.lam_p, "lam_q": state.lam_q}
        if penalty_per_mw is not None and not window.elastic:
            model = self._loaded_model(case, window, elastic=False)
            if model.optimise(window.one_way):
                answer = model.answer(penalty_per_mw)
                # At the very edge of feasibility, prices can be of any size.
                if np.abs(answer["slopes"]).max(initial=0.0) <= penalty_per_mw:
                    return answer
        model = self._loaded_model(case, window, elastic=penalty_per_mw is not None)
        if not model.optimise(window.one_way):
            solve(model.session, {None: model.operation}, ramp_edges=model.ramp_edges())
        return model.answer(penalty_per_mw or 0.0)

    def _case(self, window: Window) -> Case:
        """With the batteries as built, and without their conditions at the ends of the whole horizon."""
        inputs = Inputs(replace(self._job.setup, profiles=window.profiles), {}, pd.Series([1.0]))
        case = inputs.resized(*window.shares.T).first
        stores = []
        for store in case.stores:
            # Any valid starting level will do, since the window's own replaces it.
            percent = 100.0 if np.isfinite(store.battery.max_e_mwh) else 0.0
            battery = replace(
                store.battery,
                soc_percent=percent,
                terminal="free",
                terminal_soc_percent=None,
                terminal_price_per_mwh=None,
            )
            stores.append(replace(store, battery=battery))
        return replace(case, stores=tuple(stores))

    def _loaded_model(self, case: Case, window: Window, elastic: bool) -> WindowModel:
        job = self._job
        key = digest((structure(case), elastic))
        model = self._models.pop(key, None) or WindowModel(case, job.tied, job.setup.choice, job.base_mw, elastic)
        self._models[key] = model
        if len(self._models) > KEPT_MODELS:
            del self._models[next(iter(self._models))]
        model.load(case, window)
        return model
