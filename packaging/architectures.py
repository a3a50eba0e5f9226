"""The processors that rid is packaged for, and how to build and run a program for each."""

import json
import os
import platform
from dataclasses import dataclass
from pathlib import Path

from tools import ROOT, require, run


@dataclass(frozen=True)
class Architecture:
    debian: str
    #: As `uname -m` and a wheel's name have it.
    machine: str
    #: As `readelf` has it.
    elf: str

    @property
    def is_native(self) -> bool:
        return self.machine == platform.machine()

    def compile(self) -> Path:
        """Builds the release program, and says where it is."""
        command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
        environment = dict(os.environ)
        if not self.is_native:
            target = f"{self.machine}-unknown-linux-gnu"
            command += ["--target", target]
            linker = f"CARGO_TARGET_{target.upper().replace('-', '_')}_LINKER"
            if linker not in environment:
                gcc_package = f"gcc-{self.machine.replace('_', '-')}-linux-gnu"
                environment[linker] = require(f"{self.machine}-linux-gnu-gcc", gcc_package)
            # Miss the emulator now, and not after the build.
            self.emulator()
        messages = map(json.loads, run(*command, env=environment, cwd=ROOT).splitlines())
        return next(Path(it["executable"]) for it in messages if it.get("executable") and it["target"]["name"] == "rid")

    def emulator(self) -> list[str]:
        """What stands before a program's name to run it on this machine."""
        if self.is_native:
            return []
        # Debian's cross compiler brings the libraries.
        libraries = os.environ.get("QEMU_LD_PREFIX", f"/usr/{self.machine}-linux-gnu")
        return [require(f"qemu-{self.machine}", "qemu-user"), "-L", libraries]


ARCHITECTURES = {
    "amd64": Architecture("amd64", "x86_64", "Advanced Micro Devices X86-64"),
    "arm64": Architecture("arm64", "aarch64", "AArch64"),
}
