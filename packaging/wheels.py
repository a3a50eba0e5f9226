"""Builds the wheel of the program, and that of the Python client, which it depends on."""

import email
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from contents import LICENCES, SUMMARY, Version, write
from program import Program
from tools import ROOT, run


def build_client(out: Path) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        run(*pip, "wheel", "--no-deps", "--wheel-dir", scratch, ROOT / "clients/python")
        [wheel] = Path(scratch).iterdir()
        return Path(shutil.copy(wheel, out))


def metadata(version: Version, client_wheel: Path) -> bytes:
    """It asks for exactly this client, and offers each of the client's extras."""
    with zipfile.ZipFile(client_wheel) as archive:
        [name] = (it for it in archive.namelist() if it.endswith(".dist-info/METADATA"))
        client = email.message_from_bytes(archive.read(name))
    lines = [
        "Metadata-Version: 2.4",
        "Name: rid-daemon",
        f"Version: {version.python}",
        f"Summary: {SUMMARY}",
        f"License-Expression: {client['License-Expression']}",
        *(f"License-File: {it.name}" for it in LICENCES),
        f"Requires-Python: {client['Requires-Python']}",
        f"Requires-Dist: rid-client=={client['Version']}",
    ]
    for extra in client.get_all("Provides-Extra", []):
        lines.append(f"Provides-Extra: {extra}")
        lines.append(f'Requires-Dist: rid-client[{extra}]=={client["Version"]}; extra == "{extra}"')
    return "".join(f"{line}\n" for line in lines).encode()


def build_daemon(program: Program, version: Version, shared: Mapping[str, bytes], client: Path, out: Path) -> Path:
    name = f"rid_daemon-{version.python}"
    tag = "py3-none-manylinux_{}_{}_{}".format(*program.glibc, program.architecture.machine)
    wheel = f"Wheel-Version: 1.0\nGenerator: rid-packaging\nRoot-Is-Purelib: false\nTag: {tag}\n"
    files = {
        **{f"{name}.data/data/{path}": content for path, content in shared.items()},
        **{f"{name}.dist-info/licenses/{it.name}": it.read_bytes() for it in LICENCES},
        f"{name}.dist-info/METADATA": metadata(version, client),
        f"{name}.dist-info/WHEEL": wheel.encode(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), files)
        # pip puts the program itself on the path, so no Python stands between it and its signals.
        write(Path(scratch), {f"{name}.data/scripts/rid": program.path.read_bytes()}, 0o755)
        run(sys.executable, "-m", "wheel", "pack", "--dest-dir", out, scratch)
    return out / f"{name}-{tag}.whl"
