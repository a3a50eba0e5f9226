"""The wiring file: which topics are a set's inputs, its groups and its command."""

import math
from dataclasses import dataclass
from typing import Any

from .._endpoint import Endpoint
from .._errors import UsageError
from ._fields import Field
from ._keys import Keys, Mistake
from ._sectors import NO_ECHO, Sectors

_DEFAULT_TIMEOUT = 0.5
_MAX_VALUES = 65_536
_QOS = ("best_effort", "reliable", "latched")
#: ROS gives every node these.
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


@dataclass(frozen=True)
class Source:
    """A topic that feeds one input or one group."""

    key: str
    topic: str
    type: str
    timeout: float
    qos: str


@dataclass(frozen=True)
class Input(Source):
    field: Field
    sectors: Sectors | None
    #: The value of a `bool` that must not be lost between two ticks.
    pressed: float
    initial: float
    #: A message with the stamp of the one before is from a frozen sensor, and is ignored.
    needs_new_stamp: bool

    @property
    def length(self) -> int:
        return self.sectors.bins if self.sectors else self.field.length


@dataclass(frozen=True)
class Group(Source):
    fields: dict[str, Field]


@dataclass(frozen=True)
class Command:
    topic: str
    type: str
    fields: dict[str, Field]
    frame_id: str
    #: For as long as no daemon has told the set's own.
    fallback: dict[str, Any]
    on_arrival: bool


@dataclass(frozen=True)
class Tick:
    #: Empty to tick at a rate.
    topics: list[str]
    #: Between ticks that no message brings.
    period: float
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

    @property
    def sources(self) -> list[Input | Group]:
        return [*self.inputs.values(), *self.groups.values()]


def is_same_topic(one: str, other: str) -> bool:
    return one.lstrip("/") == other.lstrip("/")


def parse(parameters: dict[str, Any]) -> Wiring:
    keys = Keys(parameters)
    command = _command(keys.section("command"))
    inputs = {name: _input(it) for name, it in keys.sections("inputs").items()}
    groups = {name: _group(it, command) for name, it in keys.sections("groups").items()}
    if not groups:
        raise Mistake("groups: it is missing; add `groups: {NAME: {topic: TOPIC}}` for each of the set's groups")
    wiring = Wiring(
        _daemons(keys),
        keys.text("vehicle_id", "robot"),
        keys.text("policy_set", ""),
        keys.number("budget", 0.05, low=0.001, high=60),
        _tick(keys.section("tick"), [*inputs.values(), *groups.values()]),
        inputs,
        groups,
        command,
    )
    keys.refuse_others(*_ROS_OWN)
    return wiring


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


def _source(keys: Keys, message_type: str) -> tuple[str, str, str, float, str]:
    if (qos := keys.text("qos", _QOS[0])) not in _QOS:
        raise keys.mistake("qos", f"expected one of {', '.join(_QOS)}")
    return keys.path, keys.text("topic"), message_type, keys.number("timeout", _DEFAULT_TIMEOUT), qos


def _type(keys: Keys, default: str | None = None) -> str:
    parts = (keys.text("type", default) if default else keys.text("type")).split("/")
    if len(parts) not in (2, 3):
        raise keys.mistake("type", "expected a type such as sensor_msgs/msg/LaserScan")
    return f"{parts[0]}/msg/{parts[-1]}"


def _input(keys: Keys) -> Input:
    source, sectors = _source(keys, _type(keys)), None
    if bins := int(keys.number("bins", 0, low=1, high=_MAX_VALUES)):
        start = keys.number("from_deg", -180, low=-360, high=360)
        end = keys.number("to_deg", start + 360, low=start + 1e-3, high=start + 360)
        if unknown := set(no_echo := keys.texts("no_echo", [])) - set(NO_ECHO):
            raise keys.mistake("no_echo", f"expected some of {', '.join(NO_ECHO)}, got {unknown.pop()!r}")
        if end - start < math.tau + 0.1 and bins > 20 * (end - start):
            raise keys.mistake("to_deg", f"{bins} sectors in {end - start:g}° are narrower than rays; give degrees")
        sectors = Sectors(f"{keys.path}.bins", bins, start, end, no_echo, keys.flag("below_min_is_near", False))
    paths = keys.texts("field", "ranges" if sectors else "data")
    field = Field(f"{keys.path}.field", paths, int(keys.number("length", len(paths), low=1, high=_MAX_VALUES)))
    initial = keys.number("initial", math.nan, low=-math.inf, high=math.inf)
    wired = Input(
        *source, field, sectors, float(keys.flag("pressed", True)), initial, keys.flag("needs_new_stamp", False)
    )
    keys.refuse_others()
    return wired


def _fields(keys: Keys) -> dict[str, Field]:
    return {name: Field(f"{keys.path}.{name}", keys.texts(name), len(keys.texts(name))) for name in keys}


def _group(keys: Keys, command: Command) -> Group:
    message_type = _type(keys, command.type)
    own = _fields(keys.section("fields", {}))
    inherited = {name: Field(f"{keys.path}.fields.{name}", it.paths, it.length) for name, it in command.fields.items()}
    for name, field in own.items():
        if name not in inherited or inherited[name].length != field.length:
            raise keys.mistake(f"fields.{name}", "give the same outputs as in command.fields")
    group = Group(*_source(keys, message_type), inherited | own)
    if group.topic == command.topic:
        raise keys.mistake("topic", "it is the command's topic too; remap the controller to another")
    keys.refuse_others()
    return group


def _command(keys: Keys) -> Command:
    fields, given = _fields(keys.section("fields")), keys.section("fallback", {})
    paths = [path for field in fields.values() for path in field.paths]
    if twice := next((path for path in paths if paths.count(path) > 1), None):
        raise keys.mistake("fields", f"two outputs go to {twice}; give each its own")
    rests = {name: given.number(name, 0, low=-1e300, high=1e300) for name in fields}
    given.refuse_others()
    fallback = {name: [rests[name]] * field.length for name, field in fields.items()}
    command = Command(
        keys.text("topic"), _type(keys), fields, keys.text("frame_id", ""), fallback, keys.flag("on_arrival", False)
    )
    keys.refuse_others()
    return command


def _tick(keys: Keys, sources: list[Source]) -> Tick:
    topics = keys.texts("topic", [])
    for topic in topics:
        if not any(is_same_topic(topic, source.topic) for source in sources):
            raise keys.mistake("topic", f"no input or group has the topic {topic!r}; name one that does")
    period = 1 / (keys.number("rate", 10, 0.01, 1000) if topics else keys.number("rate", low=0.01, high=1000))
    timeouts = [it.timeout for it in sources if it.timeout and any(is_same_topic(it.topic, topic) for topic in topics)]
    timeout = keys.number("timeout", min(timeouts, default=_DEFAULT_TIMEOUT), low=0.001) if topics else period
    keys.refuse_others()
    return Tick(topics, period, timeout)
