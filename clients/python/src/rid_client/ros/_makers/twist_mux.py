"""`rid-ros from-twist-mux`: a set and a wiring that do what a twist_mux configuration does."""

import difflib
from typing import Any, NamedTuple

from .._keys import Keys, Mistake
from .draft import Draft, Names, twist_command

_AXES = {"vx": "linear.x", "vy": "linear.y", "vz": "linear.z", "wx": "angular.x", "wy": "angular.y", "wz": "angular.z"}
_KINDS = ("topics", "locks")
_CARRIED = "carried over"
#: How soon the base is told to stop once every command has timed out.
_IDLE_PERIOD = 0.05


class Entry(NamedTuple):
    name: str
    topic: str
    timeout: float
    priority: float


def _entries(keys: Keys, kind: str, names: Names) -> list[Entry]:
    """By falling priority. twist_mux takes equals in the order of their names, or in ROS 1 of their places."""
    listed = keys.get(kind, {})
    if isinstance(listed, list):
        named = [(Keys(it, kind).text("name"), Keys(it, f"{kind}[{place}]")) for place, it in enumerate(listed)]
    else:
        named = sorted(keys.sections(kind).items())
    entries = []
    for given, entry in named:
        name = names.new(given, kind[:-1])
        priority = min(max(entry.number("priority", low=-1e9, high=1e9), 0), 255)
        entries.append(Entry(name, entry.text("topic"), entry.number("timeout"), priority))
    return sorted(entries, key=lambda entry: -entry.priority)


def draft_from(parameters: dict[str, Any], is_stamped: bool) -> Draft:
    keys, names, draft = Keys(parameters), Names(*_AXES), Draft("twist_mux")
    topics, locks = _entries(keys, "topics", names), _entries(keys, "locks", names)
    if misspelt := [key for key in keys if key not in _KINDS and difflib.get_close_matches(key, _KINDS, 1, 0.7)]:
        raise Mistake(f"{misspelt[0]}: twist_mux reads only `topics` and `locks`; rename it or remove it")
    obstacles = {topic.name: _obstacle(topic, topics[:place]) for place, topic in enumerate(topics)}
    for topic in topics:
        draft.note(_CARRIED, f"topic {topic.topic}: priority {topic.priority:g}{obstacles[topic.name]}")
    for text in [f"lock {lock.topic}: priority {lock.priority:g}" for lock in locks] or ["no locks"]:
        draft.note(_CARRIED, text)
    if not (topics := [topic for topic in topics if not obstacles[topic.name]]):
        raise Mistake("topics: there is none with a priority above 0; is this a configuration of twist_mux?")
    if not (is_stamped or keys.has("use_stamped")):
        draft.note(
            _CARRIED,
            "commands are Twist, as the file does not say `use_stamped`. "
            "From version 4.5, twist_mux then takes TwistStamped: for that, run this again with --stamped",
        )
    locks = [lock for lock in locks if lock.priority > topics[-1].priority]
    # A topic that speaks masks those below it, also while its command is one that cannot be released.
    speakers = [topic._replace(name=names.new(f"{topic.name}_speaks", "")) for topic in topics[:-1]]
    draft.text = _set(topics, locks, speakers)
    draft.wiring = _wiring(topics, locks, speakers, is_stamped or keys.flag("use_stamped", False), keys)
    return draft


def _obstacle(topic: Entry, above: list[Entry]) -> str:
    """Why twist_mux never forwards it, if it does not. A lock that masks a higher topic masks this one too."""
    if not topic.priority:
        return ", never forwarded"
    if eternal := next((it for it in above if not it.timeout), None):
        return f", never forwarded: {eternal.topic} has `timeout: 0`, so it masks this from the start, and for ever"
    return ""


def _set(topics: list[Entry], locks: list[Entry], speakers: list[Entry]) -> str:
    lines = [f"input {lock.name}: bool  # priority {lock.priority:g}" for lock in locks]
    lines += [f"input {speaker.name}: bool" for speaker in speakers]
    lines += [f"output {axis}: float" for axis in _AXES]
    lines += [f"fallback {', '.join(f'{axis} = 0' for axis in _AXES)}", "allow fallback", ""]
    claims = []
    for place, topic in enumerate(topics):
        masks = " or ".join(
            it.name for it in [*(it for it in locks if it.priority > topic.priority), *speakers[:place]]
        )
        lines.append(
            f"group {topic.name} {{{f' suspend when {masks} ' if masks else ''}}}  # priority {topic.priority:g}"
        )
        claims += [f"ensure {topic.name}_is_masked: released({topic.name}) implies not ({masks})"] if masks else []
    body = "".join(f"  {line}\n" if line else "\n" for line in [*lines, *claims])
    title = "# The first group with a fresh command drives. A lock that has timed out is NaN, and masks too."
    return f"{title}\npolicyset twist_mux {{\n{body}}}\n"


def _wiring(
    topics: list[Entry], locks: list[Entry], speakers: list[Entry], is_stamped: bool, keys: Keys
) -> dict[str, Any]:
    def source(entry: Entry) -> dict[str, Any]:
        return {"topic": entry.topic, "timeout": entry.timeout}

    inputs = {
        # One without a time-out is open until it speaks.
        lock.name: {
            **source(lock),
            "type": "std_msgs/msg/Bool",
            "field": "data",
            **({} if lock.timeout else {"initial": 0}),
        }
        for lock in locks
    }
    inputs |= {speaker.name: source(speaker) | {"fresh": True} for speaker in speakers}
    return {
        **({"use_sim_time": True} if keys.flag("use_sim_time", False) else {}),
        "tick": {
            "topic": [entry.topic for entry in (*topics, *locks)],
            "timeout": _IDLE_PERIOD,
            "rate": 1 / _IDLE_PERIOD,
        },
        **({"inputs": inputs} if inputs else {}),
        "groups": {topic.name: source(topic) for topic in topics},
        "command": twist_command("cmd_vel_out", is_stamped, _AXES) | {"on_arrival": True},
    }
