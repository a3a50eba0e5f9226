"""What `f110` and each recipe cost as C on a microcontroller: flash, RAM, stack and instructions a tick.

It needs arm-none-eabi-gcc with newlib, and qemu-system-arm. A Cortex-M4 computes doubles in software and a Cortex-M7
in hardware, so the two show what that costs. QEMU counts instructions; a real core takes more cycles than that.
"""

from __future__ import annotations

import argparse
import json
import statistics
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

from drives import DRIVES, TICKS

ROOT = Path(__file__).resolve().parent.parent
SETS = [ROOT / "policies/f110.vdta", *sorted(ROOT.glob("policies/recipes/*.vdta"))]
# An instruction then lasts 128 ns, over three steps of the board's timer, so that no count is lost in rounding.
ICOUNT = "shift=7"


@dataclass(frozen=True)
class Core:
    name: str
    fpu: str
    board: str

    def gcc(self, *arguments: str | Path, directory: Path) -> None:
        target = [f"-mcpu={self.name}", "-mthumb", "-mfloat-abi=hard", f"-mfpu={self.fpu}"]
        run("arm-none-eabi-gcc", "-O2", *target, *arguments, directory=directory)


M4 = Core("cortex-m4", "fpv4-sp-d16", "mps2-an386")
M7 = Core("cortex-m7", "fpv5-d16", "mps2-an500")


@dataclass(frozen=True)
class Costs:
    """Sizes are in bytes. `released` counts the ticks by their group's place, with -1 for the fallback."""

    flash: int
    flash_with_libraries: int
    ram: int
    ram_of_libraries: int
    stack: int
    mean_instructions: int
    worst_instructions: int
    released: dict[int, int]


def run(*command: str | Path, directory: Path) -> str:
    return subprocess.run(command, cwd=directory, stdout=subprocess.PIPE, text=True, check=True, timeout=300).stdout


def flash_and_ram(file: str, directory: Path) -> tuple[int, int]:
    text, data, bss = map(int, run("arm-none-eabi-size", file, directory=directory).splitlines()[1].split()[:3])
    return text + data, data + bss


def packed_drive(name: str) -> bytes:
    """Laid out as `recorded_tick` in drivers/any_set.h."""
    values: list[float] = []
    for inputs, outputs in DRIVES[name]():
        values += inputs
        for output in outputs:
            values += [True, *output]
    return struct.pack(f"<{len(values)}d", *values)


def measure(name: str, core: Core, directory: Path) -> Costs:
    """`directory` holds the set's C and its ticks."""
    core.gcc("-c", f"{name}.c", "-o", "set.o", directory=directory)
    # With no program around it, the linker adds only what the set calls.
    alone = ["-nostartfiles", f"-Wl,--gc-sections,--entry={name}_init"]
    core.gcc(*alone, "set.o", "-lm", "-o", "alone.elf", directory=directory)
    flash, _ = flash_and_ram("set.o", directory)
    flash_with_libraries, ram_of_libraries = flash_and_ram("alone.elf", directory)

    names = [f"-DSET={name}", f"-DSET_IN_CAPITALS={name.upper()}", f'-DSET_HEADER="{name}.h"', "-I."]
    hosted = ["--specs=rdimon.specs", "-nostartfiles", f"-T{ROOT}/firmware/board/mps2.ld"]
    sources = [ROOT / "firmware/board/startup.c", ROOT / "benches/drivers/board.c"]
    core.gcc(*names, *hosted, *sources, "set.o", "-lm", "-o", "board.elf", directory=directory)
    qemu = ["qemu-system-arm", "-M", core.board, "-display", "none", "-monitor", "none", "-serial", "none"]
    report = json.loads(run(*qemu, "-semihosting", "-icount", ICOUNT, "-kernel", "board.elf", directory=directory))
    if len(report["ticks"]) != TICKS:
        sys.exit(f"the drive of {name} does not fit its channels")

    instructions = [round(time * 1e6 / report["time_of_a_million_instructions"]) for time, _ in report["ticks"]]
    return Costs(
        flash=flash,
        flash_with_libraries=flash_with_libraries,
        ram=report["manager"],
        ram_of_libraries=ram_of_libraries,
        stack=report["stack"],
        mean_instructions=round(statistics.mean(instructions)),
        worst_instructions=max(instructions),
        released=dict(sorted(Counter(group for _, group in report["ticks"]).items())),
    )


def print_row(name: str, core: str, *cells: object) -> None:
    print(f"{name:10}{core:10}" + "".join(f"{cell:>12}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="names of shipped sets; all by default")
    parser.add_argument("--rid", type=Path, default="target/release/rid")
    arguments = parser.parse_args()
    paths = {path.stem: path for path in SETS}
    names = arguments.sets or list(paths)
    if unknown := [name for name in names if name not in DRIVES]:
        parser.error(f"drives.py has no drive for {', '.join(unknown)}")

    print_row("", "", "flash", "+ libraries", "RAM", "stack", "mean instr.", "worst", "mean vs M7")
    figures = {}
    for name in names:
        with tempfile.TemporaryDirectory() as temporary:
            directory = Path(temporary)
            run(arguments.rid.resolve(), "compile", paths[name], "--out", directory, directory=directory)
            (directory / "ticks").write_bytes(packed_drive(name))
            costs = {core: measure(name, core, directory) for core in (M4, M7)}
        for core, cost in costs.items():
            sizes = cost.flash, cost.flash_with_libraries, cost.ram, cost.stack
            ratio = cost.mean_instructions / costs[M7].mean_instructions
            print_row(name, core.name, *sizes, cost.mean_instructions, cost.worst_instructions, f"{ratio:.1f}")
        figures[name] = {core.name: asdict(cost) for core, cost in costs.items()}
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
