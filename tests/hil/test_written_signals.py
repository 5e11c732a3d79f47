from drivers.modbus import words
from tests.support import eventually, mbpoll

SIGNALS = """
[signals.speed]\nsource = "plc"\npoll_s = 0.5\ndetectors = []
[signals.air]\nsource = "plc"\npoll_s = 600\nfactor = 2\ndetectors = []
"""


def test_mbpoll_writes_signals_which_age_once_it_stops(plant):
    def write(address, *values):
        options = f"-m tcp -p {plant.port} -t 4:float -B -r {address}"
        return mbpoll(options, " ".join(["127.0.0.1", *values]))

    def signal(index):
        block = plant.read(2000 + 20 * index, 20)
        return words.decode(block[:2], "float32"), block[4], block[11]

    plant.configure(top=SIGNALS)
    plant.start()
    assert signal(1)[1] == 0
    eventually(lambda: "Written 2" in write(4000, "12.5", "40") and signal(0)[:2] == (12.5, 1))
    assert "Illegal data value" in write(4002, "nan")
    assert "Illegal data address" in write(100, "1")
    eventually(lambda: signal(0) == (12.5, 0, 1))
    assert signal(1)[:2] == (80, 1)
    assert "does not write register 4000" in plant.client.status().snapshot.alarms[0].detail
