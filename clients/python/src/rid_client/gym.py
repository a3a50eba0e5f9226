"""Guards the agent of any Gymnasium environment. Install it with the `gym` extra."""

import copy
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from . import Controller, UsageError, Vehicle
from ._batch import Batch, Decisions
from ._endpoint import Daemons

__all__ = ["Guarded", "GuardedVector"]


def _info_place(result: Sequence[Any]) -> int:
    """Where a step's result has its `info`. Safe reinforcement learning adds a cost before or after that."""
    return max(place for place, item in enumerate(result) if isinstance(item, Mapping))


def _is_over(result: Sequence[Any]) -> Any:
    place = _info_place(result)
    return np.logical_or(result[place - 2], result[place - 1])


def _with_info(result: Sequence[Any], **more: Any) -> Any:
    place = _info_place(result)
    return (*result[:place], {**result[place], **more}, *result[place + 1 :])


class _DecisionArray(Decisions, np.ndarray[Any, Any]):  # type: ignore[misc]
    """Gymnasium's wrappers want an array with an item for each environment. Each is made when it is asked for."""

    def __new__(cls, decisions: Decisions) -> "_DecisionArray":
        return np.ndarray.__new__(cls, len(decisions), object)

    def __init__(self, decisions: Decisions) -> None:
        vars(self).update(vars(decisions), _decisions=decisions)

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, rows: Any) -> Any:
        return super().__getitem__(int(rows)) if isinstance(rows, int | np.integer) else np.array(self.tolist())[rows]

    def tolist(self) -> Any:
        return list(self)

    def __reduce_ex__(self, _: Any) -> Any:
        return type(self), (vars(self)["_decisions"],)

    def __copy__(self) -> "_DecisionArray":
        return self

    def __deepcopy__(self, memo: Any) -> "_DecisionArray":
        return type(self)(copy.deepcopy(vars(self)["_decisions"], memo))


class Guarded(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes the agent one group of a policy set, and applies whatever the daemon releases in place of its action.

    `sense` turns an observation into the set's inputs. `propose` turns the agent's action into its outputs, and `act`
    turns a released command and the observation back into an action for the environment. `backups` are the other
    groups. Each episode is a fresh session, also if `env` resets itself. Each step's `info["rid"]` is the `Decision`.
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
        self._was_over = False

    def _agent(self, _: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._propose(self._action)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._end_session()
        self._observation, info = self.env.reset(seed=seed, options=options)
        self._begin_session()
        return self._observation, info

    def _begin_session(self) -> None:
        self._end_session()
        self._vehicle = Vehicle(self._vehicle_id, self._daemon, policy_set=self._policy_set, groups=self._groups)
        self._was_over = False

    def step(self, action: Any) -> Any:
        if self._vehicle is None:
            raise UsageError("call reset() before step()")
        self._action = action
        decision = self._vehicle.step(self._sense(self._observation), self._budget)
        result: Sequence[Any] = self.env.step(self._act(decision.command, self._observation))
        self._observation, is_over, info = result[0], bool(_is_over(result)), result[_info_place(result)]
        # An environment resets itself in the last step of an episode, and says so, or else in the step after it.
        if (is_over and info.keys() & {"final_obs", "final_observation"}) or (self._was_over and not is_over):
            self._begin_session()
        else:
            self._was_over = is_over
        return _with_info(result, rid=decision)

    def close(self) -> None:
        self._end_session()
        self.env.close()

    def _end_session(self) -> None:
        if self._vehicle:
            self._vehicle.close()
            self._vehicle = None


class GuardedVector(gymnasium.vector.VectorWrapper):
    """Like `Guarded`, for a vector environment and with one `Batch`. Each function gets and gives arrays of all rows.

    A row starts afresh with each of its episodes, in any of Gymnasium's modes of auto-reset. Each step's `info["rid"]`
    is the `Decisions`, and also an array of each row's `Decision`.
    """

    def __init__(
        self,
        env: gymnasium.vector.VectorEnv[Any, Any, Any],
        daemon: Daemons,
        *,
        sense: Callable[[Any], Mapping[str, Any]],
        propose: Callable[[Any], Mapping[str, Any]],
        act: Callable[[Mapping[str, Any], Any], Any],
        backups: Mapping[str, Sequence[Controller] | Controller],
        agent_group: str = "agent",
        policy_set: str = "",
        vehicle_ids: Sequence[str] | None = None,
        budget: float = 10,
    ) -> None:
        super().__init__(env)
        prefix = f"gym-{uuid.uuid4().hex[:12]}"
        ids = [f"{prefix}-{row}" for row in range(env.num_envs)] if vehicle_ids is None else vehicle_ids
        if len(ids) != env.num_envs:
            raise UsageError(f"expected {env.num_envs} vehicle ids, got {len(ids)}")
        self._sense, self._act, self._budget = sense, act, budget
        groups = {agent_group: lambda _: propose(self._actions), **backups}
        self._batch = Batch(ids, daemon, policy_set=policy_set, groups=groups)
        mode = env.metadata.get("autoreset_mode", "NextStep")
        self._resets_in_next_step = getattr(mode, "value", mode) == "NextStep"
        self._is_over = np.zeros(env.num_envs, bool)
        self._observations: Any = None
        self._actions: Any = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        rows = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        self._observations, info = self.env.reset(seed=seed, options=options)
        self._batch.reset(rows)
        self._is_over &= ~rows
        return self._observations, info

    def step(self, actions: Any) -> Any:
        if self._observations is None:
            raise UsageError("call reset() before step()")
        self._actions = actions
        # A row that the environment is about to reset ignores its action, and its observation is of the old episode.
        skip = self._is_over & self._resets_in_next_step
        decisions = self._batch.step(self._sense(self._observations), self._budget, skip=skip)
        result = self.env.step(self._act(decisions.command, self._observations))
        self._observations, self._is_over = result[0], _is_over(result)
        self._batch.reset(self._is_over)
        return _with_info(result, rid=_DecisionArray(decisions), _rid=np.ones(self.num_envs, bool))

    def close(self, **options: Any) -> None:
        self._batch.close()
        self.env.close(**options)
