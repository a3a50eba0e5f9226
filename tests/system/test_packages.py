"""The .deb and the wheels, made of the program under test, and installed as users do."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from test_systemd import booted

from harness import RID, ROOT, run

BUILD, CONFORMANCE = ROOT / "packaging/build.py", ROOT / "packaging/conformance.py"
NEWER = "99.0.0"
SETS = "rid admin sets --server unix:/run/rid/rid.sock"
USERS_FILES = "find /etc/rid /var/lib/rid -type f -exec sha256sum {} + -exec stat -c '%n %U %a' {} + | sort"


def build(out, *flags):
    # Compressing, and fetching flit anew, would take most of the time. pip reads its "no" as "no isolation".
    quickly = {"DPKG_DEB_COMPRESSOR_TYPE": "none", "PIP_NO_BUILD_ISOLATION": "no"}
    run(sys.executable, BUILD, "--out", out, *flags, env=os.environ | quickly)
    return out


def refusal(*command):
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def only(directory, pattern):
    [path] = directory.glob(pattern)
    return path


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """Stripped, as a release is."""
    path = tmp_path_factory.mktemp("program") / "rid"
    run("strip", "-o", path, RID)
    return path


@pytest.fixture(scope="module")
def packages(program, tmp_path_factory):
    return build(tmp_path_factory.mktemp("packages"), "--program", program)


@pytest.fixture(scope="module")
def unpacked(packages, tmp_path_factory):
    root = tmp_path_factory.mktemp("unpacked")
    run("dpkg-deb", "--extract", only(packages, "*.deb"), root)
    return root


@pytest.fixture(scope="module")
def container(program, packages, tmp_path_factory):
    directory = tmp_path_factory.mktemp("container")
    newer = build(directory / "newer", "--program", program, "--version", NEWER)
    # dpkg holds the package's Depends against these.
    (directory / "status").write_text(run("dpkg", "--status", "libc6", "libgcc-s1", "passwd"))
    trees = [
        (only(packages, "*.deb"), "old.deb"),
        (only(newer, "*.deb"), "new.deb"),
        (directory / "status", "var/lib/dpkg/status"),
        (ROOT / "deploy/systemd/rid.service", "by-hand.service"),
    ]
    essential = ["diffutils", "dpkg", "findutils", "grep", "init-system-helpers", "libc-bin", "perl-base"]
    with booted(directory, "packages", [*essential, "passwd"], trees) as shell:
        yield shell


@pytest.fixture
def machine(container):
    """Runs a command that must succeed, on a machine that has never had rid."""

    def shell(command):
        *lines, status = container(f"({command}) 2>&1; echo $?").splitlines()
        assert status == "0", "\n".join([command, *lines, container("journalctl --unit rid --lines 20")])
        return "\n".join(lines)

    yield shell
    container(
        "systemctl disable --now --no-reload rid; rm -f /usr/local/bin/rid /etc/systemd/system/rid.service;"
        "dpkg --purge rid; userdel rid; rm -rf /etc/rid /var/lib/rid; systemctl daemon-reload; systemctl reset-failed"
    )


def service(machine, name):
    return machine(f"systemctl show -P {name} rid")


def start_with_a_set(machine):
    machine("cp /usr/share/rid/examples/f110.vdta /etc/rid/policies && systemctl enable --now rid")
    assert "f110" in machine(SETS)
    return service(machine, "MainPID")


def test_a_users_sets_settings_and_state_outlast_upgrade_removal_and_purge(machine):
    # Nothing starts until the owner has chosen a set.
    assert "systemctl enable --now rid" in machine("dpkg --install /old.deb")
    assert machine("ls /etc/rid/policies") == ""
    assert (service(machine, "ActiveState"), service(machine, "UnitFileState")) == ("inactive", "disabled")

    machine("echo RID_LOG_FORMAT=json > /etc/rid/environment")
    before = start_with_a_set(machine)
    assert machine(f"ps -o user= -p {before}") == "rid"
    # From here on the daemon can start only from its state.
    machine("echo broken > /etc/rid/policies/f110.vdta")
    kept = machine(USERS_FILES)
    assert "/var/lib/rid/last-good/" in kept

    machine("dpkg --install /new.deb")
    assert machine("dpkg-query --show --showformat='${Version}\\n' rid") == NEWER
    after = service(machine, "MainPID")
    assert after not in (before, "0") and "f110" in machine(SETS)
    assert service(machine, "UnitFileState") == "enabled"
    assert machine(USERS_FILES) == kept

    machine("dpkg --remove rid")
    machine(f"! test -e /proc/{after} && ! test -e /usr/bin/rid && ! test -e /usr/share/rid")
    assert machine("find /etc/systemd -name rid.service") == ""
    assert machine(USERS_FILES) == kept

    assert "are kept" in machine("dpkg --purge rid")
    assert machine(USERS_FILES) == kept

    assert "f110" in machine(f"dpkg --install /new.deb && systemctl start rid && {SETS}")


def test_an_upgrade_leaves_a_stopped_daemon_stopped_and_tells_of_one_that_does_not_start_again(machine):
    machine("dpkg --install /old.deb")
    start_with_a_set(machine)
    machine("systemctl stop rid && dpkg --install /new.deb")
    assert service(machine, "ActiveState") == "inactive"

    machine("systemctl start rid && echo RID_WORKERS=many > /etc/rid/environment")
    assert "did not start again" in machine("dpkg --install /new.deb")


def test_the_deb_leaves_a_daemon_alone_that_was_installed_by_hand(machine):
    machine(
        "dpkg-deb --extract /old.deb /tmp/files && install -D /tmp/files/usr/bin/rid /usr/local/bin/rid"
        " && useradd --system rid && install -D -t /etc/rid/policies /tmp/files/usr/share/rid/examples/f110.vdta"
        " && cp /by-hand.service /etc/systemd/system/rid.service && systemctl enable --now rid"
    )
    daemon = service(machine, "MainPID")
    assert "/usr/local/bin/rid hides" in machine("dpkg --install /old.deb")
    machine("dpkg --purge rid")
    assert (service(machine, "MainPID"), service(machine, "UnitFileState")) == (daemon, "enabled")


def test_the_wheel_is_all_that_a_python_or_ros_user_needs(packages, serve, tmp_path, monkeypatch):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path)
    programs = tmp_path / "bin"
    # It borrows pip and other people's packages from the tests. test_installs.py fetches them from PyPI.
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not entry.name.startswith(("rid_", "__pycache__")):
            (only(tmp_path, "lib/*/site-packages") / entry.name).symlink_to(entry)
    pip = [programs / "python", "-m", "pip"]
    assert "rosbags" in run(*pip, "install", "--no-index", "--no-compile", "--find-links", packages, "rid-daemon[ros]")

    monkeypatch.setattr("harness.RID", programs / "rid")
    assert "stopping" in run(programs / "python", ROOT / "clients/python/examples/quickstart.py", serve().address)
    assert "init" in run(programs / "rid-ros", "--help")

    run(*pip, "uninstall", "--yes", "rid-daemon")
    assert not (programs / "rid").exists()


def test_both_packages_ask_for_the_glibc_that_the_program_needs(program, packages):
    minor = max(map(int, re.findall(r"GLIBC_2\.(\d+)", run("objdump", "--dynamic-syms", program))))
    assert f"libc6 (>= 2.{minor})" in run("dpkg-deb", "--field", only(packages, "*.deb"), "Depends")
    assert f"-py3-none-manylinux_2_{minor}_" in only(packages, "rid_daemon-*").name


def test_man_finds_the_pages(unpacked):
    assert "--last-good" in run("man", "--manpath", unpacked / "usr/share/man", "rid", "serve")


def test_the_examples_pass_their_own_scenarios(unpacked):
    run(unpacked / "usr/bin/rid", "test", unpacked / "usr/share/rid/examples/recipes")


@pytest.mark.parametrize(
    ("shell", "script", "expected"),
    [
        (
            "bash",
            ". bash-completion/completions/rid; COMP_WORDS=(rid ser) COMP_CWORD=1; _rid rid ser rid; echo $COMPREPLY",
            "serve",
        ),
        ("fish", "source fish/vendor_completions.d/rid.fish; complete --do-complete 'rid ser'", "serve"),
        # zsh completes only at a terminal, so this shows that it finds and parses the function.
        (
            "zsh",
            "fpath+=zsh/vendor-completions; autoload compinit; compinit -uD; autoload +X _rid && echo $_comps[rid]",
            "_rid",
        ),
    ],
    ids=["bash", "fish", "zsh"],
)
def test_the_shell_takes_its_completions(shell, script, expected, unpacked, tmp_path):
    environment = {"PATH": f"{unpacked}/usr/bin:/usr/bin:/bin", "HOME": tmp_path}
    assert run(shell, "-c", script, cwd=unpacked / "usr/share", env=environment).split()[0] == expected


def test_the_packaged_programs_pass_the_conformance_cases_and_a_wrong_answer_would_show(packages, tmp_path):
    both = [only(packages, "*.deb"), only(packages, "rid_daemon-*")]
    assert run(sys.executable, CONFORMANCE, *both).count(" pass on ") == 2

    ticks = shutil.copytree(ROOT / "tests/conformance/gate", tmp_path / "gate") / "ticks.jsonl"
    ticks.write_text(ticks.read_text().replace('"REJECTED"', '"ELIGIBLE"'))
    assert "gate, tick " in refusal(CONFORMANCE, "--cases", tmp_path, both[0])


@pytest.mark.parametrize(
    ("library", "version", "complaint"),
    [
        ("libm.so.6", "GLIBC_2.36", "needs GLIBC_2.36 for novelty"),
        ("libm.so.6", "GLIBC_ABI_DT_RELR", "needs GLIBC_ABI_DT_RELR"),
        ("libgcc_s.so.1", "GCC_13.0.0", "needs GCC_13.0.0 for novelty"),
        ("libssl.so.3", "OPENSSL_3.0.0", "needs libssl.so.3"),
    ],
)
def test_a_program_that_may_not_start_on_ubuntu_22_04_is_refused(library, version, complaint, tmp_path):
    (tmp_path / "library.c").write_text("void novelty(void) {}")
    (tmp_path / "versions").write_text(version + " { novelty; };")
    (tmp_path / "main.c").write_text("void novelty(void); int main(void) { novelty(); }")
    run("gcc", "-shared", f"-Wl,-soname={library},--version-script=versions", "-olibrary.so", "library.c", cwd=tmp_path)
    run("gcc", "-orid", "main.c", "library.so", cwd=tmp_path)
    assert complaint in refusal(BUILD, "--program", tmp_path / "rid", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
