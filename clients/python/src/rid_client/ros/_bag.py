"""A recorded bag's topics and messages, whether or not it holds the definitions of their types."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.highlevel import AnyReader
from rosbags.interfaces import MessageDefinitionFormat
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore
from tqdm import tqdm

from ._keys import Mistake
from ._yaml import read_text

_MAX_DEFINITIONS = 10_000


class Topic(NamedTuple):
    type: str
    messages: int


class Bag:
    def __init__(self, reader: AnyReader, definitions: list[Path]) -> None:
        self._reader = reader
        #: By their full names.
        self.topics: dict[str, Topic] = {}
        for it in reader.connections:
            before = self.topics.get(_full(it.topic), Topic("", 0))
            self.topics[_full(it.topic)] = Topic(it.msgtype, before.messages + it.msgcount)
        self._own_types = _read_definitions(definitions, {topic.type for topic in self.topics.values()})
        self._stores: list[Typestore] = []

    def listing(self) -> str:
        return "".join(f"\n  {name} ({it.type}, {it.messages} messages)" for name, it in sorted(self.topics.items()))

    def messages(self, topics: Collection[str], shows_progress: bool = True) -> Iterator[tuple[str, int, Any]]:
        """Each with its topic, and the nanoseconds at which it was recorded."""
        connections = [it for it in self._reader.connections if _full(it.topic) in topics]
        # An empty list would stand for all.
        recorded = self._reader.messages(connections) if connections else ()
        total = sum(it.msgcount for it in connections)
        for it, time, raw in tqdm(recorded, total=total, unit=" messages", disable=None if shows_progress else True):
            is_defined = it.msgdef.format != MessageDefinitionFormat.NONE
            message = self._reader.deserialize(raw, it.msgtype) if is_defined else self._guess(raw, it.msgtype)
            yield _full(it.topic), time, message

    def _guess(self, raw: bytes, kind: str) -> Any:
        """Humble is the last release that records no definitions. A few of its types have since gained a field."""
        self._stores = self._stores or [self._store(Stores.ROS2_HUMBLE), self._store(Stores.LATEST)]
        problem = f"it holds no definition of {kind}"
        for store in self._stores:
            try:
                return store.deserialize_cdr(raw, kind)
            except KeyError as error:
                problem = f"it holds no definition of {error.args[0]}"
            except (SerdeError, AssertionError):
                problem = f"its {kind} does not fit the definition"
        raise Mistake(f"the bag cannot be read, as {problem}: give the robot's own with --msg FILE_OR_DIRECTORY")

    def _store(self, release: Stores) -> Typestore:
        store = get_typestore(Stores.EMPTY)
        store.register(get_typestore(release).fielddefs | self._own_types)
        return store


def _full(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _read_definitions(paths: list[Path], recorded: set[str]) -> dict[str, Any]:
    files = [file for path in paths for file in (sorted(path.rglob("*.msg")) if path.is_dir() else [path])]
    if paths and not 0 < len(files) <= _MAX_DEFINITIONS:
        raise Mistake(f"--msg: expected 1 to {_MAX_DEFINITIONS} .msg files, found {len(files)}")
    packages = {name.rsplit("/")[-1]: name.split("/")[0] for name in recorded}
    # Types that lie together are of one package. The bag knows its name better than the directory does.
    by_directory = {file.parent: packages[file.stem] for file in files if file.stem in packages}
    types: dict[str, Any] = {}
    for file in files:
        directory = file.absolute().parent
        named = (directory.parent if directory.name == "msg" else directory).name
        is_right = any(name.startswith(f"{named}/") for name in recorded)
        package = named if is_right else by_directory.get(file.parent, named)
        try:
            types |= get_types_from_msg("\n".join(read_text(file).splitlines()), f"{package}/msg/{file.stem}")
        except TypesysError:
            raise Mistake(f"{file} is no message definition: expected a type and a name on each line") from None
    return types


@contextlib.contextmanager
def open_bag(path: Path, definitions: list[Path]) -> Iterator[Bag]:
    if not path.exists():
        raise Mistake(f"there is no {path}")
    if path.name == "metadata.yaml" or (path.suffix == ".zstd" and path.with_name("metadata.yaml").exists()):
        path = path.parent
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.EMPTY)) as reader:
            yield Bag(reader, definitions)
    except (Mistake, OSError):
        raise
    except Exception as error:
        raise Mistake(f"{path} cannot be read as a bag: {error}") from None
