"""Through Apprise to a webhook, on a clock of the test's own."""

import pytest

from agent.errors import InputError
from agent.forward import NotifySettings
from agent.forward.notify import Notifier
from agent.values import AlarmState, Priority
from tests.agent.forward.rigs import alarm, status
from tests.agent.forward.servers import Webhook
from tests.support import free_port, running


class Night:
    """An agent whose journal and status agree, and a notifier beside it."""

    def __init__(self, rig, store, agent, webhook, clock):
        self.rig, self.store, self.agent, self.webhook = rig, store, agent, webhook
        self.clock, self.alarms = clock, {}
        store.now_s = 100

    def start(self, **settings):
        urls = (f"{self.webhook.url}?retry=0",)
        self.notifier = Notifier(self.rig, NotifySettings(**{"urls": urls} | settings), self.clock)
        self.notifier.watch()

    def raises(self, kind, subject, state=AlarmState.UNACKNOWLEDGED, *, stored=True):
        self.alarms[kind, subject] = shown = alarm(kind, subject, state)
        if stored:
            self.store.event("alarm_raised", kind, subject, f"{shown.message}: no data")
        self.show()

    def clears(self, kind, subject, *, stored=True):
        self.alarms[kind, subject] = alarm(kind, subject, AlarmState.RETURNED)
        if stored:
            self.store.event("alarm_cleared", kind, subject)
        self.show()

    def show(self):
        self.agent.status = status(self.store.now_s, alarms=list(self.alarms.values()))

    def passes(self, seconds=8):
        """The titles that came meanwhile."""
        before = len(self.webhook.messages)
        for _ in range(seconds // 2):
            self.clock.now_s += 2
            for task in self.notifier.tasks():
                task()
        return self.webhook.titles[before:]


@pytest.fixture
def night(rig, store, agent, webhook, clock):
    return Night(rig, store, agent, webhook, clock)


def test_an_alarm_and_its_clearing_are_told_once_from_the_chosen_priority_up(night):
    night.start(priority=Priority.HIGH)
    night.raises("flow_low", "line1")
    night.raises("device_lost", "line2")
    assert night.passes() == ["pilot1: HIGH line2: Device lost"]
    message = night.webhook.messages[0]
    assert (message["type"], "(no data)\nCheck its power" in message["message"]) == (
        "failure",
        True,
    )
    night.clears("flow_low", "line1")
    night.clears("device_lost", "line2")
    assert night.passes(30) == ["pilot1: cleared: line2: Device lost"]


def test_the_first_start_tells_what_stands_and_no_history(night):
    night.raises("blockage", "line2")
    night.raises("device_lost", "line1")
    night.clears("device_lost", "line1")
    night.start()
    assert night.passes() == ["pilot1: HIGH line2: Blockage"]


def test_a_restart_repeats_nothing_and_misses_nothing(night):
    night.start()
    night.raises("blockage", "line2")
    assert len(night.passes()) == 1
    night.start()
    assert night.passes() == []
    night.raises("device_lost", "line1")  # while no notifier runs
    night.clears("device_lost", "line1")
    night.start()
    night.start()  # before it was delivered
    assert night.passes() == ["pilot1: HIGH line1: Device lost, now cleared"]


def test_a_flood_becomes_one_digest(night):
    night.start()
    for wave in range(4):
        for line in range(10):
            night.raises("flow_low", f"line{wave}{line}")
        assert night.passes(2) == []
    night.raises("blockage", "last")
    assert night.passes(30) == ["pilot1: 41 alarms, 41 of them active; first HIGH last: Blockage"]
    assert night.webhook.messages[0]["message"].endswith("and 11 more; `cfbmon tui` shows them all")


def test_a_chattering_alarm_gives_a_message_a_minute_and_the_last_is_true(night):
    night.start()
    for _ in range(15):
        night.raises("blockage", "line1")
        night.passes(6)
        night.clears("blockage", "line1")
        night.passes(6)
    night.raises("blockage", "line1")
    night.passes(66)
    assert 5 < len(night.webhook.titles) <= 5 + 4
    assert night.webhook.titles[-1] == "pilot1: HIGH line1: Blockage"
    assert any("raised 5 times" in message["message"] for message in night.webhook.messages)


def test_a_failed_delivery_is_retried_and_holds_up_no_other_destination(night, caplog):
    with running(Webhook()) as other:
        night.start(urls=(night.webhook.url, other.url))
        night.webhook.answer = 401
        night.raises("blockage", "line1")
        assert (night.passes(20), len(other.titles)) == ([], 1)
        state = night.notifier.states()[0]
        assert (state.problem[:31], state.waiting) == ("it refused the login (HTTP 401)", 1)
        assert len([r for r in caplog.records if r.name.startswith("agent")]) == 1
        night.webhook.answer = 200
        night.start(urls=(other.url, night.webhook.url.replace("hunter2", "has-been-mended-2")))
        assert (night.passes(), len(other.titles)) == (["pilot1: HIGH line1: Blockage"], 1)
    assert night.notifier.states()[1].problem == ""


def test_alarms_are_told_while_the_disk_has_failed_and_not_again_when_it_is_back(night):
    night.start()
    night.store.now_s += 10
    night.raises("storage", "agent", stored=False)
    assert night.passes() == ["pilot1: MEDIUM agent: Storage trouble"]
    night.clears("storage", "agent", stored=False)
    assert night.passes() == ["pilot1: cleared: agent: Storage trouble"]
    night.store.now_s -= 10
    night.store.event("alarm_raised", "storage", "agent")
    night.store.event("alarm_cleared", "storage", "agent")
    assert night.passes() == []


def test_a_shelved_alarm_is_silent_until_it_leaves_the_shelf(night):
    night.start()
    night.raises("blockage", "line1", AlarmState.SHELVED)
    assert night.passes() == []
    night.raises("blockage", "line1", stored=False)
    assert night.passes() == ["pilot1: HIGH line1: Blockage"]


@pytest.mark.parametrize("how", ["dies", "stalls"])
def test_the_agent_s_death_and_return_are_told_and_clear_no_alarm(night, how):
    night.start()
    night.raises("blockage", "line1")
    night.passes()
    night.agent.stall() if how == "stalls" else night.agent.stop()
    assert night.passes(10) == []
    assert night.passes(30) == ["pilot1: HIGH Agent down"]
    night.start()
    assert night.passes(20) == []
    night.store.begin_run()
    night.agent = night.agent if how == "stalls" else type(night.agent)(night.rig.data_dir)
    night.agent.status = status(1.0)  # it has not read its saved alarms yet
    if how == "dies":
        night.agent.start()
    assert night.passes() == ["pilot1: cleared: Agent down"]
    night.agent.stop()


def test_a_quick_restart_is_told_only_after_a_crash(night):
    night.start()
    night.store.event("agent_stop")
    night.store.begin_run()
    assert night.passes() == []
    night.store.begin_run()
    assert night.passes() == ["pilot1: HIGH Agent down, now cleared"]
    assert "a crash or a power cut" in night.webhook.messages[0]["message"]


def test_a_clock_that_a_power_cut_has_set_back_hides_nothing(night):
    night.start()
    night.agent.stall()
    night.passes(30)
    night.raises("blockage", "line1", stored=False)
    night.passes()
    night.clears("blockage", "line1", stored=False)
    night.passes()
    night.store.start_unix_s += 30  # and so 70 s before all of that
    night.store.begin_run()
    night.store.event("alarm_raised", "blockage", "line1")
    night.store.event("alarm_cleared", "blockage", "line1")
    night.start()
    night.passes()
    told = night.webhook.messages[-1]["message"]
    assert "a crash or a power cut" in told
    assert "HIGH line1: Blockage, now cleared" in told


def test_a_destination_that_is_not_there_is_named_without_its_url(night):
    night.start(urls=(f"json://127.0.0.1:{free_port()}/t0ken",))
    assert list(night.notifier.test()) == ["nothing listens there; check the URL's host and port"]


@pytest.mark.parametrize("url", ["hunter2", "nosuch://hunter2", "json://", "tgram://hunter2"])
def test_a_bad_url_is_refused_by_its_place(night, tmp_path, url):
    (urls := tmp_path / "urls").write_text(f"# the night shift\n\n{url}\n")
    with pytest.raises(InputError, match="urls, line 3: this is no Apprise URL") as refusal:
        night.start(urls_file=urls)
    assert "hunter2" not in str(refusal.value)
