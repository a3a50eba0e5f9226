"""Builds the Debian package."""

import hashlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

from contents import LICENCES, SUMMARY, Version, write
from program import Program
from tools import ROOT, require, run

DEBIAN = ROOT / "packaging/debian"
COMPLETIONS = {
    "bash": "usr/share/bash-completion/completions/rid",
    "fish": "usr/share/fish/vendor_completions.d/rid.fish",
    "zsh": "usr/share/zsh/vendor-completions/_rid",
}


def unit() -> bytes:
    """The unit for an install by hand, without its instructions and with the package's program."""
    text = (ROOT / "deploy/systemd/rid.service").read_text()
    return text[text.index("[Unit]") :].replace("/usr/local/bin/rid", "/usr/bin/rid").encode()


def control(program: Program, version: Version, size: int) -> bytes:
    libc = "libc6 (>= {}.{})".format(*program.glibc)
    libraries = [libc if it == "libc6" else it for it in sorted(program.debian_packages)]
    fields = {
        "version": version.debian,
        "architecture": program.architecture.debian,
        "kibibytes": size // 1024,
        "libraries": ", ".join(libraries),
        "summary": SUMMARY,
    }
    return (DEBIAN / "control").read_text().format_map(fields).encode()


def build(program: Program, version: Version, shared: Mapping[str, bytes], out: Path) -> Path:
    programs = {"usr/bin/rid": program.path.read_bytes()}
    files = {
        **{f"usr/{name}": content for name, content in shared.items()},
        **{name: program.run("completions", shell).encode() for shell, name in COMPLETIONS.items()},
        "usr/lib/systemd/system/rid.service": unit(),
        "usr/share/doc/rid/copyright": b"\n".join(it.read_bytes() for it in [DEBIAN / "copyright", *LICENCES]),
    }
    installed = sorted((programs | files).items())
    sums = "".join(
        f"{hashlib.md5(content, usedforsecurity=False).hexdigest()}  {name}\n" for name, content in installed
    )
    files["DEBIAN/md5sums"] = sums.encode()
    files["DEBIAN/control"] = control(program, version, sum(len(content) for _, content in installed))
    programs |= {f"DEBIAN/{name}": (DEBIAN / name).read_bytes() for name in ("postinst", "prerm", "postrm")}

    package = out / f"rid_{version.debian}_{program.architecture.debian}.deb"
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "root")
        write(root, files)
        write(root, programs, 0o755)
        run(require("dpkg-deb", "dpkg"), "--root-owner-group", "--build", root, package)
    return package
