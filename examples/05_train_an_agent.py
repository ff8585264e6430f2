# %% [markdown]
# # Lesson 5: train an agent and compare it fairly
#
# Reinforcement learning tunes a controller from rewards alone. We train a small neural network
# with PPO from stable-baselines3, and then ask whether it is any better than a rule. This lesson
# needs the extra `train`: `pip install -e ".[train]"` in the repository.

# %%
import os
from copy import deepcopy
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import prosumer_gym as pg

QUICK = os.environ.get("PROSUMER_GYM_QUICK") == "1"  # a tiny run, for tests
FIGURES = Path("results/lessons")
FIGURES.mkdir(parents=True, exist_ok=True)

# %% [markdown]
# ## Train on `train`, choose on `val`
#
# With `task="shared"`, one policy runs in every home and learns from them all. Three things make
# this problem hard:
#
# - The zero action is `max-sc`. An untrained network gives about zero, so it starts as a good
#   rule. **A high score alone does not show that it learned anything.**
# - Most of the reward comes from weather and load, which no action changes.
# - Storing pays hours later, and by a small margin. A discount of 0.99 a step is $0.99^{32}$
#   over eight hours: it takes off over a quarter, where the battery loses a tenth. We use 0.998.
#
# Training can also make it worse, so we keep the checkpoint with the best validation return.

# %%
torch.set_num_threads(1)  # more only slow so small a network down
scenario = pg.load_scenario("village", episode_hours=24) if QUICK else "village"
rounds, steps_per_round = (2, 2_560) if QUICK else (4, 102_400)


def validate(policy):
    return pg.evaluate(policy, scenario, "val", score=False, episodes=1 if QUICK else None)


def make_agent():
    env = pg.make_vec_env(scenario, "train", task="shared", num_envs=4)
    env = VecNormalize(env, norm_obs=False, gamma=0.998)  # observations are scaled already
    return PPO(
        "MlpPolicy",
        env,
        gamma=0.998,
        n_steps=32 if QUICK else 128,
        batch_size=640,
        n_epochs=4,
        policy_kwargs={"log_std_init": -2},  # explore gently: the default spans all actions
        seed=0,
    )


agent = make_agent()
untrained = validate(agent)["return"]
curve, checkpoints = {}, {}
for _ in range(rounds):
    agent.learn(steps_per_round, reset_num_timesteps=False)
    curve[agent.num_timesteps] = validate(agent)["return"]
    checkpoints[agent.num_timesteps] = deepcopy(agent.policy.state_dict())
chosen = max(curve, key=curve.get)
agent.policy.load_state_dict(checkpoints[chosen])
rule_return = validate("max-sc")["return"]

fig, axis = plt.subplots(layout="constrained")
axis.plot([0, *curve], [untrained, *curve.values()], "o-", label="agent")
axis.plot(chosen, curve[chosen], "*", markersize=15, label="chosen")
axis.axhline(rule_return, color="grey", linestyle=":", label="max-sc")
axis.set(xlabel="Training steps, over all homes", ylabel="Validation return a week")
axis.legend()
fig.savefig(FIGURES / "05_training.png")

# %% [markdown]
# ## Report on `test`, once
#
# A fair comparison gives all policies the same unseen weeks and forecast errors, and includes the
# strongest rules. `ppo` is the agent that ships with the package.

# %%
rivals = ["max-sc", "dynamic-balancing", "tariff-scheduler", "ppo"]
policies = {"my agent": agent} | {name: name for name in rivals}
board = pg.benchmark(policies, scenario, "test", score=False, episodes=3 if QUICK else None)
print(board)

# %% [markdown]
# The 95 % intervals of the returns overlap widely, because winter weeks cost far more than summer
# weeks under any policy. The *gap* takes the difference from the best rule week by week, so the
# seasons cancel. Judge by that: if its interval holds 0, the data show no difference.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
for result in board:
    gap, low, high = result.gaps["return"]
    left.plot(result.intervals["return"], [result.policy] * 2, color="C0")
    left.plot(result["return"], result.policy, "o", color="C0")
    right.plot([low, high], [result.policy] * 2, color="C1")
    right.plot(gap, result.policy, "o", color="C1")
left.set(xlabel="Return a week")
right.axvline(0, color="grey", linestyle=":")
right.set(xlabel=f"Paired gap to {board['my agent'].best_rule}")
fig.savefig(FIGURES / "05_intervals.png")

# %% [markdown]
# ## Exercise
#
# Did training achieve anything? Compare the agent with `max-sc`, where it began. Then find out
# whether they differ by much, on the scale of what the battery earns at all.

# %% [markdown]
# ## Solution
#
# Gaps refer to the best rule in the comparison, so leave the stronger rules out.

# %%
policies = {"my agent": agent, "max-sc": "max-sc", "no-battery": "no-battery"}
duel = pg.benchmark(policies, scenario, "test", score=False, episodes=3 if QUICK else None)
gap, low, high = duel["my agent"].gaps["return"]
verdict = "better" if low > 0 else "worse" if high < 0 else "not measurably different"
battery_gain = duel["max-sc"]["return"] - duel["no-battery"]["return"]
print(f"Against max-sc the agent is {verdict}: {gap:+.1f} a week [{low:+.1f}, {high:+.1f}].")
print(f"That is {gap / battery_gain:+.1%} of the {battery_gain:.0f} that max-sc gains.")

# %% [markdown]
# The agent about ties with `max-sc`; note how small the scale of its training plot is. Battery
# actions within 0.25 of zero all follow the meter, so gentle exploration seldom tries anything
# else. Bolder is not enough either: with `log_std_init` at 0, our run ended far below `max-sc`.
#
# This verdict is about one trained network. A claim about the *method* needs several training
# seeds. `prosumer-gym train` runs them, with a learning signal that takes weather and load out of
# the reward, and the benchmark's intervals then cover the seeds too:
#
# ```sh
# prosumer-gym train --algorithm ppo --seeds 0,1,2 --minutes 10 --out runs/ppo
# prosumer-gym benchmark --policies runs/ppo,max-sc,tariff-scheduler,ppo
# ```
