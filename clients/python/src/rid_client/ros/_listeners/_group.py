"""A controller's latest command."""

from typing import Any

import numpy as np

from .._fields import numbers_in
from .._keys import as_number
from .._sources import Group
from .._wiring import Command
from ._base import Listener, Warn


class GroupListener(Listener):
    source: Group

    def __init__(self, source: Group, warn: Warn, command: Command) -> None:
        super().__init__(source, warn)
        self._wired = {path for field in source.fields.values() for path in field.paths}
        self._constants = {field.paths[0]: as_number(value) for field, value in command.constants}

    def check(self, message: Any) -> None:
        super().check(message)
        for field in self.source.fields.values():
            field.check(message, may_be_array=False)

    def _note(self, message: Any, is_from_before: bool) -> None:
        if dropped := [path for path, value in numbers_in(message) if self._is_dropped(path, value)]:
            cure = "give it an output in command.fields, or that value in command.constants"
            self.warn(f"fields ({dropped[0]})", f"uses {', '.join(dropped[:8])}, which the base never gets: {cure}")

    def _is_dropped(self, path: str, value: float) -> bool:
        if value == 0 or path in self._wired:
            return False
        return not np.isclose(value, self._constants.get(path, 0), atol=0, equal_nan=True)

    @property
    def may_fall_silent(self) -> bool:
        return self.time is not None

    def output(self) -> dict[str, list[float]]:
        try:
            return {
                name: np.asarray(field.read(self.message), float).ravel().tolist()
                for name, field in self.source.fields.items()
            }
        except IndexError:
            return {}
