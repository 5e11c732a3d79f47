from pathlib import Path

import pytest

from agent.live import sandbox
from tests.support import SCALE

UNIT = (Path(__file__).parents[3] / "systemd/cfbmon.service").read_text()


@pytest.mark.parametrize(
    ("data_dir", "drop_in", "complaint"),
    [
        ("/var/lib/cfbmon/rig2", "", ""),
        ("/mnt/ssd/my data", "", "ReadWritePaths='/mnt/ssd/my data'"),
        ("/mnt/ssd/my data", "ReadWritePaths=/srv '-/mnt/ssd/my data'\nUser=", ""),
        ("/mnt/ssd2", "ReadWritePaths=/mnt/ssd", "read-only for the service"),
        ("/mnt/ssd", "ReadWritePaths=/mnt/ssd\nReadWritePaths=", "read-only for the service"),
        ("/home/pi/data", "ReadWritePaths=/home/pi", "the service cannot see /home"),
        ("/mnt/absent", "ReadWritePaths=/mnt\nUser=nobody", "install -d -m 750 -o nobody"),
        ("/usr", "ReadWritePaths=/usr\nUser=nobody", "no folder that nobody may write"),
        ("/usr", "ReadWritePaths=/usr\nUser=root", ""),
        ("/mnt/ssd", "ExecStart=\nExecStart=cfbmon run -c /etc/other.toml", ""),
    ],
)
def test_check_knows_what_the_service_may_write(
    cfbmon, tmp_path, monkeypatch, data_dir, drop_in, complaint
):
    config, unit = tmp_path / "rig.toml", tmp_path / "cfbmon.service"
    config.write_text(f'data_dir = "{data_dir}"\n{SCALE}')
    unit.write_text(UNIT.replace("/etc/cfbmon/rig.toml", str(config)))
    (tmp_path / "cfbmon.service.d").mkdir()
    (tmp_path / "cfbmon.service.d/override.conf").write_text(f"[Service]\n{drop_in}\n")
    monkeypatch.setattr(sandbox, "UNIT", unit)
    status, _, error = cfbmon("check", "--offline", "-c", config)
    assert (status, complaint in error) == (bool(complaint), True)
