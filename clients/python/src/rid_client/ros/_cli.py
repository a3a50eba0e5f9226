"""The command line. Each command imports only what it needs, as only `run` may need ROS."""

import argparse
import os
import sys
from pathlib import Path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rid-ros", description="Guard a ROS 2 robot with rid.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("run", help="the node", usage="rid-ros run --ros-args --params-file WIRING")
    trace = commands.add_parser("trace", help="print a bag as a CSV trace for `rid replay`")
    trace.add_argument("wiring", type=Path)
    trace.add_argument("bag", type=Path, help="a .bag, .db3 or .mcap file, or a ROS 2 bag's directory")
    mux = commands.add_parser("from-twist-mux", help="write a set and a wiring that do what twist_mux does")
    mux.add_argument("config", type=Path, nargs="+", help="its parameter file, or those of its topics and its locks")
    mux.add_argument("--out", type=Path, default=Path(), help="the directory for twist_mux.vdta and wiring.yaml")
    mux.add_argument(
        "--stamped", action="store_true", help="use TwistStamped, though the file does not say use_stamped"
    )
    return parser


def _act(arguments: argparse.Namespace) -> None:
    from ._keys import Mistake, nest, read_parameters

    try:
        if arguments.command == "run":
            from ._node import run

            run(sys.argv)
        elif arguments.command == "trace":
            from ._bag import trace
            from ._wiring import parse

            trace(parse(read_parameters(arguments.wiring)), arguments.bag, sys.stdout)
        else:
            from ._twist_mux import convert

            parameters = nest(*map(read_parameters, arguments.config))
            _write(
                [arguments.out / "twist_mux.vdta", arguments.out / "wiring.yaml"],
                convert(parameters, arguments.stamped),
            )
    except Mistake as mistake:
        sys.exit(f"rid-ros: {mistake}")


def _write(paths: list[Path], texts: tuple[str, str]) -> None:
    if existing := next(filter(Path.exists, paths), None):
        raise FileExistsError(f"{existing} exists; move it, or choose another directory with --out")
    for path, text in zip(paths, texts, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        print(f"wrote {path}")


def main() -> None:
    words = sys.argv[1:]
    try:
        _act(_parser().parse_args(words[: words.index("--ros-args")] if "--ros-args" in words else words))
    except ModuleNotFoundError as error:
        is_ros = (error.name or "").startswith(("rclpy", "std_msgs", "diagnostic_msgs"))
        cure = "source your ROS 2 installation first" if is_ros else "install rid-client[ros]"
        sys.exit(f"rid-ros: {error}: {cure}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        sys.exit(f"rid-ros: {error}")
