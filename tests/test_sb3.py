"""Unmodified stable-baselines3 code, and the native `VecEnv`."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize

import prosumer_gym as pg

FEEDER, HOME = "prosumer_gym/Feeder-v0", "prosumer_gym/Home-v0"


@pytest.fixture(scope="module")
def short():
    return pg.load_scenario("village", episode_hours=2)


@pytest.mark.parametrize("env_id", [FEEDER, HOME])
def test_the_checker_passes_without_warning(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id))


@pytest.mark.parametrize(
    ("task", "env_id", "kind"), [("feeder", FEEDER, None), ("home", HOME, SubprocVecEnv)]
)
def test_the_native_vec_env_equals_theirs(task, env_id, kind, short):
    ours = pg.make_vec_env(short, num_envs=2, task=task, seed=4)
    theirs = make_vec_env(
        f"prosumer_gym:{env_id}", 2, seed=4, env_kwargs={"scenario": short}, vec_env_cls=kind
    )
    assert np.array_equal(ours.reset(), theirs.reset())
    endings = 0
    for action in np.random.default_rng(0).uniform(-1, 1, (20, 2, *ours.action_space.shape)):
        a, b = ours.step(action), theirs.step(action)
        assert np.array_equal(a[0], b[0]) and np.allclose(a[1], b[1]) and np.array_equal(a[2], b[2])
        if a[2][1]:
            endings += 1
            for key in ("terminal_observation", "TimeLimit.truncated", "soc"):
                assert np.array_equal(a[3][1][key], b[3][1][key])
    assert endings == 2
    theirs.close()


def test_shared_streams_are_the_homes_of_the_feeders(short):
    shared, feeder = (
        pg.make_vec_env(short, num_envs=2, task=t, seed=1) for t in ("shared", "feeder")
    )
    assert np.array_equal(shared.reset().reshape(2, -1), feeder.reset())
    for action in np.random.default_rng(0).uniform(-1, 1, (8, 40, 2)):
        a, b = shared.step(action), feeder.step(action.reshape(2, -1))
        assert np.array_equal(a[0].reshape(2, -1), b[0])
        assert a[1].reshape(2, -1).sum(axis=1) == pytest.approx(b[1], rel=1e-5)
    assert a[2].all() and a[3][25]["TimeLimit.truncated"]
    assert np.array_equal(
        a[3][25]["terminal_observation"], b[3][1]["terminal_observation"].reshape(20, -1)[5]
    )


def test_vec_normalize_and_eval_callback_work_unmodified(short):
    train, val = (
        VecNormalize(make_vec_env(HOME, 2, env_kwargs={"scenario": short, "split": split}))
        for split in ("train", "val")
    )
    callback = EvalCallback(val, eval_freq=16, n_eval_episodes=2, verbose=0)
    PPO("MlpPolicy", train, n_steps=16, batch_size=32, n_epochs=1).learn(64, callback)
    assert -100 < callback.best_mean_reward < 0


def test_a_mean_over_the_test_split_is_right_or_warned_of():
    with pytest.warns(UserWarning, match="num_envs=13"):
        pg.make_vec_env(split="test")
    env = VecMonitor(pg.make_vec_env(split="test", num_envs=13))
    mean, _ = evaluate_policy(pg.baselines.make("pgs", env), env, 13)
    assert mean == pytest.approx(pg.evaluate("pgs", score=False)["return"], rel=1e-5)
