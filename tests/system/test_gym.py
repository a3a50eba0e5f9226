"""The wrappers, among Gymnasium's own."""

import pickle

import gymnasium
import numpy as np
import pytest

from rid_client.gym import Guarded, GuardedVector

FIRST_THREE = """policyset first_three { input x: float  output u: float  fallback u = 0
  group agent { clock age  accepting young { when age > 3 -> old  else -> young }  rejecting old {} } }"""


def guarded(env, daemon):
    return Guarded(
        env,
        daemon.address,
        sense=lambda observation: {"x": observation[0]},
        propose=lambda action: {"u": action},
        act=lambda command, _: int(command["u"]),
        backups={},
    )


def guarded_vector(envs, daemon):
    return GuardedVector(
        envs,
        daemon.address,
        sense=lambda observations: {"x": observations[:, 0]},
        propose=lambda actions: {"u": actions},
        act=lambda command, _: command["u"].astype(int),
        backups={},
    )


class WithCost(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward, 0.5, *rest


@pytest.mark.parametrize("mode", gymnasium.vector.AutoresetMode)
def test_each_episode_of_a_vector_environment_starts_afresh(serve, mode):
    cart_poles = gymnasium.make_vec("CartPole-v1", 4, "sync", vector_kwargs={"autoreset_mode": mode})
    envs = guarded_vector(cart_poles, serve(policy=FIRST_THREE))
    envs.reset(seed=1)
    ages, episodes = np.zeros(4), 0
    for _ in range(80):
        _, _, is_over, _, info = envs.step(np.ones(4, int))
        has_ticked = info["rid"].mode != ""
        assert ((info["rid"].mode == "agent") == (has_ticked & (ages < 3))).all()
        ages, episodes = (ages + has_ticked) * ~is_over, episodes + is_over.sum()
        if is_over.any() and mode == gymnasium.vector.AutoresetMode.DISABLED:
            envs.reset(options={"reset_mask": is_over})
    envs.close()
    assert episodes > 8


def test_the_info_of_a_vector_environment_can_be_split_and_pickled(serve):
    envs = guarded_vector(gymnasium.make_vec("CartPole-v1", 2, "sync"), serve(policy=FIRST_THREE))
    envs.reset(seed=1)
    copied = pickle.loads(pickle.dumps(envs.step(np.ones(2, int))[-1]))["rid"]
    assert (copied.mode.tolist(), copied[1].command) == (["agent", "agent"], {"u": 1})
    infos = gymnasium.wrappers.vector.DictInfoToList(envs).step(np.array([0, 1]))[-1]
    assert [info["rid"].command["u"] for info in infos] == [0, 1]
    envs.close()


def test_each_episode_of_an_environment_that_resets_itself_starts_afresh(serve):
    with guarded(gymnasium.wrappers.Autoreset(gymnasium.make("CartPole-v1")), serve(policy=FIRST_THREE)) as env:
        env.reset(seed=1)
        while not env.step(1)[2]:
            pass
        # This step only resets it.
        env.step(1)
        assert [env.step(1)[-1]["rid"].mode for _ in range(4)] == ["agent", "agent", "agent", "fallback"]


def test_a_cost_passes_through(serve):
    with guarded(WithCost(gymnasium.make("CartPole-v1")), serve(policy=FIRST_THREE)) as env:
        env.reset(seed=1)
        _, _, cost, is_over, _, info = env.step(1)
        assert (cost, is_over, info["rid"].mode) == (0.5, False, "agent")
