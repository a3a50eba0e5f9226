"""What a built `rid` needs of the machine that runs it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from architectures import ARCHITECTURES, Architecture
from tools import Failure, require, run

#: The newest symbol versions in Ubuntu 22.04, which are also those that manylinux_2_35 allows.
NEWEST = {"GLIBC": (2, 35), "GCC": (12, 0, 0)}
#: No manylinux for aarch64 is older.
OLDEST_GLIBC = (2, 17)
#: The libraries that manylinux allows and that a Rust program has use for, each with its Debian package.
LIBRARIES = {
    "ld-linux-aarch64.so.1": "libc6",
    "ld-linux-x86-64.so.2": "libc6",
    "libc.so.6": "libc6",
    "libdl.so.2": "libc6",
    "libm.so.6": "libc6",
    "libpthread.so.0": "libc6",
    "librt.so.1": "libc6",
    "libutil.so.1": "libc6",
    "libgcc_s.so.1": "libgcc-s1",
}


@dataclass(frozen=True)
class Program:
    path: Path
    architecture: Architecture
    #: The oldest glibc that runs it.
    glibc: tuple[int, ...]
    debian_packages: frozenset[str]

    def run(self, *arguments: str | Path) -> str:
        return run(*self.architecture.emulator(), self.path, *arguments)


def examine(path: Path) -> Program:
    """Refuses a program that would not start on Ubuntu 22.04."""
    parts = ["--file-header", "--dynamic", "--version-info", "--dyn-syms"]
    elf = run(require("readelf", "binutils"), "--wide", *parts, path, env={**os.environ, "LC_ALL": "C"})

    [machine] = re.findall(r"^ +Machine: +(.+)$", elf, re.MULTILINE)
    architecture = next((it for it in ARCHITECTURES.values() if it.elf == machine), None)
    if not architecture:
        raise Failure(f"{path} is for {machine}, and not for {' or '.join(ARCHITECTURES)}")

    libraries = set(re.findall(r"\(NEEDED\).*\[(.+)\]", elf))
    if strangers := sorted(libraries - LIBRARIES.keys()):
        raise Failure(f"{path} needs {', '.join(strangers)}, but a package may count only on glibc and libgcc")

    glibc: tuple[int, ...] = OLDEST_GLIBC
    for version in re.findall(r"Name: (\S+) +Flags:", elf):
        family, _, number = version.partition("_")
        # One without a number, such as GLIBC_ABI_DT_RELR, is a newer loader's feature.
        needed = tuple(map(int, number.split("."))) if re.fullmatch(r"\d+(\.\d+)+", number) else None
        if not needed or needed > NEWEST.get(family, ()):
            symbols = ", ".join(re.findall(rf"(\S+)@{re.escape(version)} ", elf)) or "its loader"
            raise Failure(
                f"{path} needs {version} for {symbols}, and Ubuntu 22.04 with its glibc 2.35 lacks that: "
                "build on Ubuntu 22.04 or Debian 12"
            )
        if family == "GLIBC":
            glibc = max(glibc, needed[:2])
    return Program(path.resolve(), architecture, glibc, frozenset(LIBRARIES[it] for it in libraries))
