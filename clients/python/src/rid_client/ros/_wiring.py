"""The wiring file: which topics are a set's inputs, its groups and its command."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .._endpoint import Endpoint
from .._errors import UsageError
from ._fields import Field
from ._keys import Keys, Mistake
from ._parameters import flatten
from ._sources import DEFAULT_TIMEOUT, Group, Input, Source, is_same_topic, message_type, parse_input, parse_source

#: ROS gives every node these.
_ROS_OWN = ("start_type_description_service", "qos_overrides")
_VERSION = 1


@dataclass(frozen=True)
class Command:
    topic: str
    type: str
    fields: dict[str, Field]
    constants: list[tuple[Field, Any]]
    frame_id: str
    #: For as long as no daemon has told the set's own.
    fallback: dict[str, Any]
    on_arrival: bool
    #: For how long the fallback is published once no group has a command. 0 for ever.
    quiet_after: float


@dataclass(frozen=True)
class Tick:
    #: Empty to tick at a rate.
    topics: list[str]
    #: Of the ticks that no message brings, if the wiring says.
    rate: float | None
    #: The silence after which those begin.
    timeout: float


@dataclass(frozen=True)
class Wiring:
    daemons: list[Endpoint]
    vehicle_id: str
    policy_set: str
    budget: float
    tick: Tick
    inputs: dict[str, Input]
    groups: dict[str, Group]
    command: Command
    frame: str
    transform_timeout: float
    use_sim_time: bool
    state_file: Path | None

    @property
    def sources(self) -> list[Source]:
        return _sources(self.inputs, self.groups)


def _sources(inputs: dict[str, Input], groups: dict[str, Group]) -> list[Source]:
    return [*(source for wired in inputs.values() for source in wired.sources), *groups.values()]


def parse(parameters: dict[str, Any]) -> Wiring:
    keys = Keys(parameters)
    if (version := keys.text("version", _VERSION)) != str(_VERSION):
        raise Mistake(f"version: the wiring has version {version}, and this program reads version {_VERSION}")
    command, frame = _command(keys.section("command")), keys.text("frame", "")
    groups = {name: _group(it, command) for name, it in keys.sections("groups").items()}
    inputs = {name: parse_input(it, frame, [*groups.values()]) for name, it in keys.sections("inputs").items()}
    if not groups:
        raise Mistake("groups: it is missing; add `groups: {NAME: {topic: TOPIC}}` for each of the set's groups")
    vehicle_id, policy_set = keys.text("vehicle_id", "robot"), keys.text("policy_set", "")
    wiring = Wiring(
        _daemons(keys),
        vehicle_id,
        policy_set,
        keys.number("budget", 0.05, low=0.001, high=60),
        _tick(keys.section("tick"), _sources(inputs, groups)),
        inputs,
        groups,
        command,
        frame,
        keys.number("transform_timeout", DEFAULT_TIMEOUT, low=0.001),
        keys.flag("use_sim_time", False),
        _state_file(keys, vehicle_id, policy_set),
    )
    keys.refuse_others(*_ROS_OWN)
    return wiring


def _state_file(keys: Keys, vehicle_id: str, policy_set: str) -> Path | None:
    name = "@".join(quote(part, safe="") for part in (vehicle_id, policy_set) if part)
    given = keys.text("state_file", os.path.join(os.environ.get("ROS_HOME") or "~/.ros", "rid", f"{name}.state"))
    return Path(os.path.abspath(os.path.expanduser(given))) if given else None


def _daemons(keys: Keys) -> list[Endpoint]:
    tls = [keys.text(key, "") or None for key in ("tls_ca", "tls_cert", "tls_key", "tls_server_name")]
    token_file, token = keys.text("token_file", ""), None
    try:
        if token_file:
            with open(token_file, encoding="utf-8-sig") as file:
                token = file.read(4096).strip()
        addresses = keys.texts("daemon", "127.0.0.1:50051")
        return [Endpoint(address, tls[0], tls[1], tls[2], tls[3], token) for address in addresses]
    except (OSError, UnicodeError, UsageError) as error:
        raise Mistake(f"the daemon's credentials: {error}") from None


def _fields(keys: Keys) -> dict[str, Field]:
    return {name: Field(f"{keys.path}.{name}", keys.texts(name), len(keys.texts(name))) for name in keys}


def _group(keys: Keys, command: Command) -> Group:
    own = _fields(keys.section("fields", {}))
    inherited = {name: Field(f"{keys.path}.fields.{name}", it.paths, it.length) for name, it in command.fields.items()}
    for name, field in own.items():
        if name not in inherited or inherited[name].length != field.length:
            raise keys.mistake(f"fields.{name}", "give the same outputs as in command.fields")
    group = Group(**parse_source(keys, command.type), fields=inherited | own)
    if group.topic == command.topic:
        raise keys.mistake("topic", "it is the command's topic too; remap the controller to another")
    keys.refuse_others()
    return group


def _constants(keys: Keys) -> list[tuple[Field, Any]]:
    if not isinstance(tree := keys.get("constants", {}), dict):
        raise keys.mistake("constants", "expected fields with values, such as {linear.z: nan}")
    values: dict[str, Any] = {}
    for path, value in flatten(tree):
        values |= (
            {f"{path}[{index}]": it for index, it in enumerate(value)} if isinstance(value, list) else {path: value}
        )
    return [(Field(f"{keys.path}.constants.{path}", [path], 1), value) for path, value in values.items()]


def _command(keys: Keys) -> Command:
    fields, constants, given = _fields(keys.section("fields")), _constants(keys), keys.section("fallback", {})
    paths = [path for field in fields.values() for path in field.paths]
    if twice := next((path for path in paths if paths.count(path) > 1), None):
        raise keys.mistake("fields", f"two outputs go to {twice}; give each its own")
    if taken := next((field for field, _ in constants if field.paths[0] in paths), None):
        raise Mistake(f"{taken.key}: an output goes there; drop one of the two")
    rests = {name: given.number(name, 0, low=-1e300, high=1e300) for name in fields}
    given.refuse_others()
    command = Command(
        keys.text("topic"),
        message_type(keys),
        fields,
        constants,
        keys.text("frame_id", ""),
        {name: [rests[name]] * field.length for name, field in fields.items()},
        keys.flag("on_arrival", False),
        keys.number("quiet_after", 0),
    )
    keys.refuse_others()
    return command


def _tick(keys: Keys, sources: list[Source]) -> Tick:
    topics = keys.texts("topic", [])
    for topic in topics:
        if not any(is_same_topic(topic, source.topic) for source in sources):
            raise keys.mistake("topic", f"no input or group has the topic {topic!r}; name one that does")
    rate = keys.number_or_none("rate", 0.01, 1000) if topics else keys.number("rate", low=0.01, high=1000)
    timeouts = [it.timeout for it in sources if it.timeout and any(is_same_topic(it.topic, topic) for topic in topics)]
    timeout = keys.number("timeout", min(timeouts, default=DEFAULT_TIMEOUT), low=0.001) if topics else 0
    keys.refuse_others()
    return Tick(topics, rate, timeout)
