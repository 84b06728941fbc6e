"""energypylinear's battery: a constant-efficiency MILP, through PuLP to CBC."""

import energypylinear as epl

from benchmarks.peers.case import (
    EFFICIENCY,
    END_SOC,
    ENERGY_KWH,
    GAP,
    POWER_KW,
    Case,
    Outcome,
    Work,
)


def solve(case: Case) -> Work:
    # It takes the whole round-trip loss on charging, so it stores energy as delivered.
    capacity_mwh = ENERGY_KWH * EFFICIENCY / 1000

    def work() -> Outcome:
        battery = epl.Battery(
            power_mw=POWER_KW / 1000,
            capacity_mwh=capacity_mwh,
            efficiency_pct=EFFICIENCY**2,
            initial_charge_mwh=END_SOC * capacity_mwh,
            final_charge_mwh=END_SOC * capacity_mwh,
            electricity_prices=case.price_per_mwh,
            freq_mins=int(case.step_minutes),
        )
        limits = epl.OptimizerConfig(relative_tolerance=GAP, timeout=case.time_limit_s)
        found = battery.optimize(verbose=4, optimizer_config=limits)
        table = found.results
        sold_mwh = table["battery-electric_discharge_mwh"] - table["battery-electric_charge_mwh"]
        return {
            "power_kw": sold_mwh.to_numpy() * 1000 / case.hours,
            "promised": -found.status.objective,
            "proved": found.status.status == "Optimal",
        }

    return work
