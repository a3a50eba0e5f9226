"""Reads text and YAML files as people save them."""

import codecs
from pathlib import Path
from typing import Any

import yaml

from ._keys import Mistake

_MAX_FILE_BYTES = 1 << 20


class _Loader(yaml.SafeLoader):
    """Keys are text, `on` and `no` too. One that is given twice, of which YAML would keep the last, is refused."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"`{key.value}` is given twice, the second time on line {key.start_mark.line + 1}")
            seen.add(str(key.value))
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                key.tag = "tag:yaml.org,2002:str"
        return node


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise Mistake(f"{path} is larger than the limit of {_MAX_FILE_BYTES} bytes")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def parse_yaml(text: str, place: object) -> Any:
    try:
        # Text that was copied from a web page has no-break spaces, which YAML takes for letters.
        return yaml.load(text.replace("\N{NO-BREAK SPACE}", " "), _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise Mistake(f"{place}: {error}") from None
