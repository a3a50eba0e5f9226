"""Guards the agent of any Gymnasium environment. Install it with the `gym` extra."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat

import gymnasium

from . import Controller, UsageError, Vehicle
from ._endpoint import Daemons

__all__ = ["Guarded"]


class Guarded(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes the agent one group of a policy set, and applies whatever the daemon releases in place of its action.

    `sense` turns an observation into the set's inputs. `propose` turns the agent's action into its outputs, and `act`
    turns a released command and the observation back into an action for the environment. `backups` are the other
    groups. Each episode is a fresh session, and each step's `info["rid"]` is the `Decision`.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        daemon: Daemons,
        *,
        sense: Callable[[Any], Mapping[str, Any]],
        propose: Callable[[Any], Mapping[str, Any]],
        act: Callable[[Mapping[str, Any], Any], Any],
        backups: Mapping[str, Sequence[Controller] | Controller],
        agent_group: str = "agent",
        policy_set: str = "",
        vehicle_id: str | None = None,
        budget: float = 10,
    ) -> None:
        # Controllers may hold what cannot be copied, so an environment that is rebuilt from the spec shares them.
        gymnasium.utils.RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            daemon=daemon,
            sense=sense,
            propose=propose,
            act=act,
            backups=backups,
            agent_group=agent_group,
            policy_set=policy_set,
            vehicle_id=vehicle_id,
            budget=budget,
        )
        gymnasium.Wrapper.__init__(self, env)
        self._daemon, self._policy_set, self._budget = daemon, policy_set, budget
        self._vehicle_id = vehicle_id or f"gym-{uuid.uuid4().hex[:12]}"
        self._sense, self._propose, self._act = sense, propose, act
        self._groups = {agent_group: self._agent, **backups}
        self._vehicle: Vehicle | None = None
        self._observation: Any = None
        self._action: Any = None

    def _agent(self, _: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._propose(self._action)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._end_session()
        self._observation, info = self.env.reset(seed=seed, options=options)
        self._vehicle = Vehicle(self._vehicle_id, self._daemon, policy_set=self._policy_set, groups=self._groups)
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._vehicle is None:
            raise UsageError("call reset() before step()")
        self._action = action
        decision = self._vehicle.step(self._sense(self._observation), self._budget)
        self._observation, reward, terminated, truncated, info = self.env.step(
            self._act(decision.command, self._observation)
        )
        return self._observation, reward, terminated, truncated, {**info, "rid": decision}

    def close(self) -> None:
        self._end_session()
        self.env.close()

    def _end_session(self) -> None:
        if self._vehicle:
            self._vehicle.close()
            self._vehicle = None
