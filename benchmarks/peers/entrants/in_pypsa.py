"""PyPSA's storage unit beside a market: a constant-efficiency LP, through linopy to HiGHS."""

import logging

import numpy as np
import pandas as pd
import pypsa

from benchmarks.peers.case import EFFICIENCY, END_SOC, ENERGY_KWH, POWER_KW, Case, Outcome, Work


def solve(case: Case) -> Work:
    logging.disable(logging.WARNING)
    power_mw, end_mwh = POWER_KW / 1000, END_SOC * ENERGY_KWH / 1000

    def work() -> Outcome:
        network = pypsa.Network(snapshots=pd.RangeIndex(len(case.price_per_mwh)))
        network.snapshot_weightings = network.snapshot_weightings * case.hours
        network.add("Bus", "site")
        network.add(
            "Generator",
            "market",
            bus="site",
            p_nom=power_mw,
            p_min_pu=-1,
            marginal_cost=pd.Series(case.price_per_mwh, network.snapshots),
        )
        target_mwh = pd.Series(np.nan, network.snapshots)
        target_mwh.iloc[-1] = end_mwh
        network.add(
            "StorageUnit",
            "battery",
            bus="site",
            p_nom=power_mw,
            max_hours=ENERGY_KWH / POWER_KW,
            efficiency_store=EFFICIENCY,
            efficiency_dispatch=EFFICIENCY,
            state_of_charge_initial=end_mwh,
            state_of_charge_set=target_mwh,
        )
        # The direct interface saves writing the model to a file.
        _, condition = network.optimize(solver_name="highs", io_api="direct", output_flag=False)
        return {
            "power_kw": network.storage_units_t.p["battery"].to_numpy() * 1000,
            "promised": -network.objective,
            "proved": condition == "optimal",
        }

    return work
