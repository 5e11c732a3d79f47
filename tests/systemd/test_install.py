"""The unit, the installer and the wheel. Numbers are those of docs/operating/troubleshooting.md."""

import os
import re
import subprocess
import sys
from pathlib import Path

import msgspec

from tests.support import needs

ROOT = Path(__file__).parents[2]
UNIT = ROOT / "systemd/cfbmon.service"
FORWARD_UNIT = ROOT / "systemd/cfbmon-forward.service"


def run(*command, **options):
    done = subprocess.run(command, stdout=-1, stderr=subprocess.STDOUT, text=True, **options)
    return done.returncode, done.stdout


def exposure(unit):
    _, report = run(needs("systemd-analyze", "systemd"), "security", "--offline=true", unit)
    return float(re.search(rf"exposure level for {unit.name}: ([\d.]+)", report)[1])


def settings(unit):
    return dict(re.findall(r"(?m)^(\w+)=(.*)", unit.read_text()))


def test_the_forwarder_can_write_only_its_own_folder_and_outlives_the_agent():
    assert exposure(FORWARD_UNIT) <= 1.5
    keys = settings(FORWARD_UNIT)
    assert (keys["ProtectSystem"], keys["StateDirectory"]) == ("strict", "cfbmon/forward")
    assert not keys.keys() & {"ReadWritePaths", "Requires", "BindsTo", "PartOf"}


def test_fault_19_the_sandbox_is_tight_and_hides_no_serial_port():
    assert exposure(UNIT) <= 2.5
    keys = settings(UNIT)
    assert not keys.keys() & {"PrivateDevices", "DeviceAllow", "DevicePolicy", "ProtectClock"}
    assert keys["SupplementaryGroups"] == "dialout"


def test_install_from_a_wheel_then_upgrade_then_remove(tmp_path):
    analyze = needs("systemd-analyze", "systemd")
    root, wheels, libraries = (tmp_path / name for name in ("a root", "wheels", "libraries"))
    assert (
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels, cwd=ROOT)[0]
        == 0
    )
    # The dependencies are borrowed from this environment, which spares the network.
    libraries.mkdir()
    for path in Path(msgspec.__file__).parents[1].iterdir():
        if not re.search(r"cfbmon|^pip\b", path.name):
            (libraries / path.name).symlink_to(path)
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(libraries)},
    }

    def install():
        return run(ROOT / "systemd/install.sh", "--root", root, "--wheels", wheels, **options)

    assert install()[0] == 0
    config, data, command = (
        root / p for p in ("etc/cfbmon/rig.toml", "var/lib/cfbmon", "usr/local/bin/cfbmon")
    )
    assert 'data_dir = "/var/lib/cfbmon"' in config.read_text()
    assert re.search(r"(?m)^dialout:.*cfbmon", (root / "etc/group").read_text())
    assert (root / "etc/systemd/system/multi-user.target.wants/cfbmon.service").is_symlink()
    status, out = run(command, "demo", "--headless", "--seconds", "1", **options)
    assert (status, "kg/h good" in out) == (0, True), out
    for unit in (UNIT, FORWARD_UNIT):
        installed = (root / "etc/systemd/system" / unit.name).read_text()
        (tmp_path / unit.name).write_text(re.sub(r"=(/opt/\S+)", rf'="{root}\1"', installed))
        assert run(analyze, "verify", tmp_path / unit.name) == (0, "")
    assert not list(root.rglob("*.wants/cfbmon-forward.service"))
    assert "CfbmonAgentDown" in run(command, "forward", "--alert-rules", **options)[1]
    assert run("systemctl", f"--root={root}", "enable", FORWARD_UNIT.name)[0] == 0

    config.write_text(edited := config.read_text() + "# edited\n")
    (data / "cfbmon.db").write_text("data")
    before = (root / "opt/cfbmon/current").resolve()
    assert install()[0] == 0
    assert (before.exists(), run(command, "--version", **options)[0]) == (False, 0)

    assert run(root / "opt/cfbmon/uninstall.sh", "--root", root)[0] == 0
    assert not any(os.path.lexists(path) for path in (command, root / "opt/cfbmon"))
    assert not list(root.rglob("cfbmon*.service"))
    assert (config.read_text(), (data / "cfbmon.db").read_text()) == (edited, "data")
    assert run(ROOT / "systemd/uninstall.sh", "--root", root, "--purge")[0] == 0
    assert not any(path.exists() for path in (config, data))
