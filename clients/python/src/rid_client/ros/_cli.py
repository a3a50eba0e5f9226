"""The command line. Each command imports only what it needs, as only `run` may need ROS."""

import argparse
import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ._keys import Mistake

if TYPE_CHECKING:
    from ._parameters import Arguments
    from ._wiring import Wiring


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rid-ros", description="Guard a ROS 2 robot with rid.")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a set and a wiring for the robot that a bag shows")
    _add_bag(init)
    init.set_defaults(act=_init)

    run = commands.add_parser("run", help="the node", usage="rid-ros run --ros-args --params-file WIRING")
    run.set_defaults(act=_run)

    more = "More parameter files, `-p` and `-r` may follow `--ros-args`, as for the node."
    trace = commands.add_parser("trace", help="print a bag as a CSV trace for `rid replay`", epilog=more)
    trace.add_argument("wiring", type=Path)
    _add_bag(trace)
    trace.set_defaults(act=_trace)

    forget = commands.add_parser("forget", help="let the node start afresh, with no stop remembered", epilog=more)
    forget.add_argument("wiring", type=Path)
    forget.set_defaults(act=_forget)

    mux = commands.add_parser("from-twist-mux", help="write a set and a wiring that do what twist_mux does")
    mux.add_argument("config", type=Path, nargs="+", help="its parameter file, or those of its topics and its locks")
    mux.set_defaults(act=_from_twist_mux)

    nav2 = commands.add_parser("from-nav2", help="write a set and a wiring that do what Nav2's collision monitor does")
    nav2.add_argument("parameters", type=Path, nargs="+", help="its parameter file, and that of the local costmap")
    nav2.add_argument("--rays", type=int, default=1080, help="in a whole turn of the laser, for counting min_points")
    nav2.set_defaults(act=_from_nav2)

    for maker in (init, mux, nav2):
        maker.add_argument("--out", type=Path, default=Path(), help="the directory for the set and wiring.yaml")
    for maker in (mux, nav2):
        maker.add_argument("--stamped", action="store_true", help="use TwistStamped, though the file does not say so")
    return parser


def _add_bag(command: argparse.ArgumentParser) -> None:
    command.add_argument("bag", type=Path, help="a .bag, .db3 or .mcap file, or a ROS 2 bag's directory")
    command.add_argument(
        "--msg",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a .msg file or a directory of them, for a bag without definitions; may be repeated",
    )


def _wiring(files: list[Path], ros_words: list[str]) -> tuple["Wiring", "Arguments"]:
    from ._parameters import Arguments
    from ._wiring import parse

    arguments = Arguments.parse(ros_words)
    arguments.files[:0] = files
    if not (parameters := arguments.parameters()) or (not arguments.files and "command" not in parameters):
        raise Mistake(
            f"there is no wiring for {arguments.namespace}/{arguments.name}: "
            "give a parameter file with a section for it, as in `rid-ros run --ros-args --params-file wiring.yaml`"
        )
    return parse(parameters), arguments


def _run(_: argparse.Namespace, ros_words: list[str]) -> None:
    from ._node import run

    wiring, arguments = _wiring([], ros_words)
    run(wiring, [sys.argv[0], *arguments.rest])


def _trace(given: argparse.Namespace, ros_words: list[str]) -> None:
    from ._bag import open_bag
    from ._trace import Trace

    wiring, arguments = _wiring([given.wiring], ros_words)
    with open_bag(given.bag, given.msg) as bag:
        Trace(wiring, bag, arguments.topic).write(sys.stdout)


def _forget(given: argparse.Namespace, ros_words: list[str]) -> None:
    from ._restart import forget

    print(forget(_wiring([given.wiring], ros_words)[0].state_file))


def _init(given: argparse.Namespace, _: list[str]) -> None:
    from ._bag import open_bag
    from ._makers.from_bag import draft_from

    with open_bag(given.bag, given.msg) as bag:
        draft = draft_from(bag)
    draft.write(given.out)


def _from_nav2(given: argparse.Namespace, _: list[str]) -> None:
    from ._makers.nav2 import draft_from

    if not 90 <= given.rays <= 4096:
        raise Mistake("--rays: expected 90 to 4096")
    draft_from(given.parameters, given.stamped, given.rays).write(given.out)


def _from_twist_mux(given: argparse.Namespace, _: list[str]) -> None:
    from ._makers.twist_mux import draft_from
    from ._parameters import parameters_of

    draft_from(parameters_of("twist_mux", given.config), given.stamped).write(given.out)


def main() -> None:
    words = sys.argv[1:]
    own = words.index("--ros-args") if "--ros-args" in words else len(words)
    given = _parser().parse_args(words[:own])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        given.act(given, words[own:])
    except ModuleNotFoundError as error:
        is_ros = (error.name or "").startswith(("rclpy", "std_msgs", "diagnostic_msgs"))
        cure = "source your ROS 2 installation first" if is_ros else "install rid-client[ros]"
        sys.exit(f"rid-ros: {error}: {cure}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Mistake, OSError) as error:
        sys.exit(f"rid-ros: {error}")
