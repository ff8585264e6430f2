# %% [markdown]
# # Lesson 3: write your own controller
#
# A controller is a function from a `View` of the measurements to each battery's power in kW,
# positive for charging. The members of the view are arrays over all homes, so write it with NumPy.
# The simulator clips the request to what the battery can do.
#
# Lesson 2 showed that the battery needs room at noon. Ours stores the surplus at once up to a
# `reserve` of free capacity. It keeps that reserve for the part of the surplus above a threshold,
# until the afternoon.

# %%
import os
from pathlib import Path

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

import prosumer_gym as pg

QUICK = os.environ.get("PROSUMER_GYM_QUICK") == "1"  # a tiny run, for tests
FIGURES = Path("results/lessons")
FIGURES.mkdir(parents=True, exist_ok=True)


# %%
@pg.baselines.register("keep-room")
def keep_room(view, reserve=0.5, threshold_share=0.4, until_hour=14):
    """Follow the meter, but keep a share of the battery for the noon peak."""
    peak_kw = np.maximum(view.surplus_kw - threshold_share * view.pv_kwp, 0)
    saving_room = (view.soc > 1 - reserve) & (view.hour < until_hour)
    return np.where(saving_room, np.minimum(view.surplus_kw, peak_kw), view.surplus_kw)


# %% [markdown]
# ## Score it
#
# The return is minus the sum of the bill, a small price on unused PV, and a penalty on voltage
# outside the limits. The score scales it: 0 is `no-battery`, and 100 is the `oracle`, an optimiser
# that knows the future. Its plans take a while the first time, and are then cached.
#
# We design on the validation weeks, `val`, and keep the `test` weeks for the final report.

# %%
scenario = pg.load_scenario("village", step_minutes=60 if QUICK else 15)
rivals = ["max-sc", "exp-droop", "dynamic-feed-in"]
board = pg.benchmark(["keep-room", *rivals], scenario, "val", score=False)

fig, axis = plt.subplots(layout="constrained")
for name in ("max-sc", "keep-room"):
    day = board[name].day
    axis.plot(day.index.hour + day.index.minute / 60, day["v_max"], label=name)
axis.axhline(1.05, color="red", linestyle=":", label="limit")
axis.set(xlabel="Hour", ylabel="Highest voltage (p.u.)", title="The sunniest validation day")
axis.legend()
fig.savefig(FIGURES / "03_day.png")
print(board)

# %%
episodes = 1 if QUICK else None  # None is all of them
mine = pg.evaluate("keep-room", scenario, "val", episodes=episodes)
print(f"keep-room scores {mine.score:.1f}")

# %% [markdown]
# ## Exercise
#
# The rule has fewer violations than `max-sc`, but a higher bill and a lower return. Find the
# `reserve` with the best return. Which weeks may you use for that? Then compare the tuned rule
# with the others. `pg.baselines.make("keep-room", env, reserve=0.2)` sets a parameter.

# %% [markdown]
# ## Solution
#
# Choose on `val`, and run `test` once. The best of many tries on the test weeks would flatter the
# rule.

# %%
env = gym.make("prosumer_gym/Feeder-v0", scenario=scenario)
reserves = [0, 0.3, 0.6] if QUICK else [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
rules = {reserve: pg.baselines.make("keep-room", env, reserve=reserve) for reserve in reserves}
tried = {key: pg.evaluate(rule, scenario, "val", score=False) for key, rule in rules.items()}
best = max(tried, key=lambda reserve: tried[reserve]["return"])

fig, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(reserves, [result["return"] for result in tried.values()], "o-")
top.axvline(best, color="grey", linestyle=":")
top.set(ylabel="Return a week")
bottom.plot(reserves, [100 * result["violation_share"] for result in tried.values()], "o-")
bottom.set(xlabel="Reserve", ylabel="Violations (% of time)")
fig.savefig(FIGURES / "03_tuning.png")

print(f"The best reserve on val is {best}.")
policies = {"tuned": rules[best]} | {name: name for name in rivals}
final = pg.benchmark(policies, scenario, "test", episodes=episodes)
print(final)

# %% [markdown]
# A reserve of 0 is `max-sc`. A large one trades the bill for voltage, so the best return and the
# fewest violations need different settings. The tuned rule about ties with `max-sc`. To cut the
# violations more cheaply, size the reserve from `view.forecast(steps)`: `dynamic-feed-in` plans
# on the forecast too.
