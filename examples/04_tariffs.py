# %% [markdown]
# # Lesson 4: tariffs, from rule to optimum
#
# When prices vary, a battery can also buy cheaply and sell dearly. We take `single-home`, with a
# large battery on a strong grid, and compare four controllers.
#
# | Controller | Knows | Decides by |
# |---|---|---|
# | `max-sc` | the meter | storing the surplus |
# | `tariff-scheduler` | prices and a forecast | two cost thresholds |
# | `mpc` | prices and a forecast | a linear program over 24 hours, solved anew each hour |
# | `oracle` | the true future | one program over the whole week |
#
# No home can run the oracle. It tells us how much there is to gain.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import prosumer_gym as pg

QUICK = os.environ.get("PROSUMER_GYM_QUICK") == "1"  # a tiny run, for tests
FIGURES = Path("results/lessons")
FIGURES.mkdir(parents=True, exist_ok=True)

# %% [markdown]
# ## Fixed and dynamic prices
#
# Tariff A has fixed prices. Under C, import and export follow an hourly spot price. The bundled
# prices are modelled, so the amounts are no forecast of a real bill. The gain is the weekly return
# over that of an idle battery.

# %%
CONTROLLERS = ["max-sc", "tariff-scheduler", "mpc", "oracle"]


def compare(**changes):
    scenario = pg.load_scenario("single-home", step_minutes=60, **changes)
    policies = ["no-battery", *CONTROLLERS]
    return pg.benchmark(policies, scenario, "val", episodes=2 if QUICK else None)


def gains(board):
    return {name: board[name]["return"] - board["no-battery"]["return"] for name in CONTROLLERS}


dynamic = compare()
gain = pd.DataFrame({"fixed (A)": gains(compare(tariff="A")), "dynamic (C)": gains(dynamic)})
print(gain.round(2))

fig, axis = plt.subplots(layout="constrained")
gain.T.plot.bar(ax=axis, rot=0, ylabel="Gain a week")
fig.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=4)
axis.get_legend().remove()
fig.savefig(FIGURES / "04_gains.png")

# %% [markdown]
# Under fixed prices, following the meter earns most of what is possible. Under dynamic prices it
# leaves much more behind, and planning pays.
#
# ## What planning looks like
#
# `max-sc` only ever stores surplus and covers load. The planners choose when to charge and when to
# sell.

# %%
fig, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for name in CONTROLLERS:
    day = dynamic[name].day
    top.step(day.index.hour, day["battery_kw"], where="post", label=name)
    bottom.plot(day.index.hour + 1, day["soc"])
top.set(ylabel="Charging (kW)")
bottom.set(xlabel="Hour of the sunniest day", ylabel="State of charge")
fig.legend(loc="outside upper center", ncols=4)
fig.savefig(FIGURES / "04_day.png")
print(dynamic)

# %% [markdown]
# ## Exercise
#
# MPC stays below the oracle. Is the forecast to blame? Give it `forecast="perfect"`, and then
# `forecast="persistence"`, which expects today to be like yesterday.

# %% [markdown]
# ## Solution

# %%
boards = {kind: compare(forecast=kind) for kind in ("persistence", "perfect")} | {"noisy": dynamic}
mpc_score = {kind: board["mpc"].score for kind, board in boards.items()}
print(pd.Series(mpc_score, name="MPC's score").sort_values().round(1))

# %% [markdown]
# Only a little: most of the gap survives a perfect forecast.
# Two differences remain. MPC sees 24 hours ahead, while this battery holds
# about two days of load. The oracle also knows when the week ends, and sells what is left.
# MPC keeps energy for a morrow that the return does not count.
