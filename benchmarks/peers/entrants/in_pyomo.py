"""The paper's triangle model (A.1, B.1) as one would write it in Pyomo, loaded into HiGHS.

`case.extra` holds the battery's tables. One map serves both directions, as in the paper.
"""

import itertools
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from benchmarks.peers.case import END_SOC, ENERGY_KWH, GAP, POWER_KW, Case, Outcome, Work

_WAYS = ("discharge", "charge")


def _build(case: Case) -> Any:
    inputs, socs, outputs = (case.extra[name] for name in ("input_pu", "soc", "output_pu"))
    idle_aux_pu, aux_slope = case.extra["auxiliaries"]
    points = list(itertools.product(range(len(inputs)), range(len(socs))))
    triangles = [
        ((i, j), third, (i + 1, j + 1))
        for i, j in itertools.product(range(len(inputs) - 1), range(len(socs) - 1))
        for third in ((i, j + 1), (i + 1, j))
    ]
    touching = {p: [k for k, corners in enumerate(triangles) if p in corners] for p in points}
    steps, cells = range(len(case.price_per_mwh)), range(len(triangles))
    moved = POWER_KW * case.hours / ENERGY_KWH

    m = pyo.ConcreteModel()
    m.soc = pyo.Var(range(len(steps) + 1), bounds=(0, 1))
    m.idle_soc = pyo.Var(steps, bounds=(0, 1))
    m.ac = pyo.Var(_WAYS, steps, within=pyo.NonNegativeReals)
    m.dc = pyo.Var(_WAYS, steps, within=pyo.NonNegativeReals)
    m.mode = pyo.Var(_WAYS, steps, within=pyo.Binary)
    m.cell = pyo.Var(_WAYS, steps, cells, within=pyo.Binary)
    m.weight = pyo.Var(_WAYS, steps, points, bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.soc[0] == END_SOC)
    m.rows.add(m.soc[len(steps)] == END_SOC)
    for t in steps:
        for way in _WAYS:
            weight = {(i, j): m.weight[way, t, i, j] for i, j in points}
            taken, given = (m.dc, m.ac) if way == "discharge" else (m.ac, m.dc)
            m.rows.add(sum(weight.values()) == m.mode[way, t])
            m.rows.add(sum(m.cell[way, t, k] for k in cells) == m.mode[way, t])
            m.rows.add(taken[way, t] == sum(inputs[i] * weight[i, j] for i, j in points))
            m.rows.add(given[way, t] == sum(outputs[i][j] * weight[i, j] for i, j in points))
            for point in points:
                m.rows.add(weight[point] <= sum(m.cell[way, t, k] for k in touching[point]))
            for intercept, slope in case.extra["bms_lines"][way]:
                m.rows.add(m.ac[way, t] <= intercept + slope * m.soc[t + 1])
        on_map = sum(socs[j] * m.weight[way, t, i, j] for way in _WAYS for i, j in points)
        m.rows.add(m.soc[t + 1] == on_map + m.idle_soc[t])
        m.rows.add(m.idle_soc[t] + sum(m.mode[way, t] for way in _WAYS) <= 1)
        m.rows.add(m.soc[t + 1] == m.soc[t] + moved * (m.dc["charge", t] - m.dc["discharge", t]))
    cost_per_pu = (case.price_per_mwh * POWER_KW * case.hours / 1000).tolist()
    drawn_pu = [
        (1 + aux_slope) * m.ac["charge", t] - (1 - aux_slope) * m.ac["discharge", t] + idle_aux_pu
        for t in steps
    ]
    m.cost = pyo.Objective(expr=sum(cost_per_pu[t] * drawn_pu[t] for t in steps))
    return m


def load(case: Case) -> Work:
    def work() -> Outcome:
        Highs().set_instance(_build(case))
        return {}

    return work


def solve(case: Case) -> Work:
    def work() -> Outcome:
        model, solver = _build(case), Highs()
        solver.config.time_limit, solver.config.mip_gap = case.time_limit_s, GAP
        solver.config.load_solution = False
        found = solver.solve(model)
        if found.best_feasible_objective is None:
            return {"proved": False}
        found.solution_loader.load_vars()
        steps = range(len(case.price_per_mwh))
        discharge, charge = np.array([[model.ac[way, t].value for t in steps] for way in _WAYS])
        return {
            "power_kw": (discharge - charge) * POWER_KW,
            "promised": -found.best_feasible_objective,
            "proved": found.termination_condition == TerminationCondition.optimal,
        }

    return work
