"""Makes the message that the base gets."""

from typing import Any

from ._fields import Field, seconds, stamp_of
from ._keys import Mistake
from ._wiring import Command


class Composer:
    def __init__(self, command: Command, kind: Any) -> None:
        self._command, self._kind = command, kind
        for field in command.fields.values():
            field.check(kind(), may_be_array=False)
        for field, value in command.constants:
            try:
                _write_constant(field, kind(), value)
            except (AssertionError, AttributeError, TypeError, ValueError, OverflowError, IndexError):
                field.check(kind(), may_be_array=False)
                raise Mistake(f"{field.key}: the field cannot hold {value!r}") from None

    def compose(self, values: dict[str, Any], now: Any, passed_on: Any = None) -> Any:
        """`passed_on` is the controller's message, if these are its values. The base judges their age by its stamp."""
        message = self._kind()
        for field, value in self._command.constants:
            _write_constant(field, message, value)
        for name, field in self._command.fields.items():
            field.write(message, values[name])
        if stamp_of(message) is not None:
            given = stamp_of(passed_on)
            getattr(message, "header", message).stamp = given if given and seconds(given) else now.to_msg()
        if hasattr(message, "header"):
            frame = passed_on.header.frame_id if hasattr(passed_on, "header") else ""
            message.header.frame_id = frame or self._command.frame_id or message.header.frame_id
        return message


def _write_constant(field: Field, message: Any, value: Any) -> None:
    try:
        number = float(value)
    except ValueError:
        field.write_text(message, value)
    else:
        field.write(message, number)
