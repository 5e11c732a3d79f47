"""Through Apprise to a webhook, on a clock of the test's own."""

import json
import random
import re
from hashlib import sha256

import pytest
import requests
from apprise import Apprise
from apprise.plugins.custom_json import NotifyJSON
from msgspec import structs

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


def told(webhook):
    """Each alarm's subject as it was named, and whether as active."""
    lines = [line for message in webhook.messages for line in message["message"].splitlines()]
    named = ((re.search(r"(?:HIGH|MEDIUM|cleared:) (\w+): ", line), line) for line in lines)
    return [(found[1], "cleared" not in line) for found, line in named if found]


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


@pytest.mark.parametrize("journal", ["first", "late", "failed"])
def test_each_further_tap_is_told_once(night, journal):
    def names(*taps, kind="bed_fading", event=""):
        night.store.now_s += 1
        night.alarms[kind] = structs.replace(alarm(kind, "riser"), taps=taps, detail=taps[-1])
        cells = event, kind, "riser", f"{night.alarms[kind].message}: {taps[-1]}"
        if event and journal == "first":
            night.store.event(*cells)
        night.show()
        titles = night.passes()
        if event and journal == "late":
            night.store.now_s -= 1
            night.store.event(*cells)
        return len(titles + night.passes())

    night.start(priority=Priority.LOW)
    assert names("low", event="alarm_raised") == 1
    assert names("low", "top", event="alarm_spread") == 1
    assert "HIGH riser: Bed fading (top)" in night.webhook.messages[-1]["message"]
    assert names("top") == 0
    assert names("top", "low", event="alarm_spread") == 1
    assert names("low", kind="bed_change", event="alarm_raised") == 1
    assert names("low", "top", kind="bed_change") == 0


def test_an_alarm_that_is_enabled_again_is_told_again_and_cleared_once(night):
    night.start()
    for _ in range(2):
        night.raises("blockage", "line2")
        assert night.passes() == ["pilot1: HIGH line2: Blockage"]
    night.clears("blockage", "line2")
    assert night.passes(30) == ["pilot1: cleared: line2: Blockage"]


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


@pytest.mark.parametrize("most_letters", [1024, 300])
def test_a_flood_is_one_digest_that_names_every_alarm_in_messages_that_fit(night, most_letters):
    night.webhook.most_letters = most_letters
    night.start()
    for wave in range(4):
        for line in range(10):
            night.raises("flow_low", f"línea{wave}{line}")
        assert night.passes(2) == []
    night.raises("blockage", "last")
    titles = night.passes(30 if most_letters > 1000 else 200)
    assert titles[0].endswith("of them active; first HIGH last: Blockage")
    assert len(titles) == 3 or most_letters < 1000
    assert sorted(subject for subject, _ in told(night.webhook)) == sorted(
        s for _, s in night.alarms
    )


def test_one_alarm_that_is_longer_than_a_message_is_cut(night):
    night.webhook.most_letters = 1024
    night.start()
    night.store.event("alarm_raised", "blockage", "line1", "ä" * 5000)
    night.raises("blockage", "line1", stored=False)
    assert night.passes() == ["pilot1: HIGH line1: Blockage"]


def test_a_service_s_own_smaller_limit_is_kept(night, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", 160)  # as for a text message
    night.webhook.most_letters = 160
    night.start()
    for line in range(5):
        night.raises("blockage", f"line{line}")
    night.passes(16)
    assert told(night.webhook) == [(f"line{line}", True) for line in range(5)]


def test_a_webhook_that_answers_late_is_told_once(night, monkeypatch):
    monkeypatch.setattr(NotifyJSON, "socket_read_timeout", 0.05)  # in place of Apprise's 4 s
    night.webhook.delay_s = 0.2
    night.start()
    night.raises("blockage", "line1")
    assert night.passes(20) == ["pilot1: HIGH line1: Blockage"]


def test_mending_a_mistyped_url_delivers_what_waited_behind_it(night):
    night.start(urls=(f"json://127.0.0.1:{free_port()}/typo",))
    night.raises("blockage", "line1")
    night.raises("blockage", "line2")
    night.clears("blockage", "line2")
    assert night.passes() == []
    night.start()
    night.passes()
    assert told(night.webhook) == [("line1", True), ("line2", False)]


def test_a_url_that_differs_only_in_its_secret_is_another_audience(night):
    night.start()
    night.raises("blockage", "line1")
    night.passes()
    night.start(urls=(night.webhook.url.replace("hunter2", "hunted2"),))
    assert night.passes() == ["pilot1: HIGH line1: Blockage"]


def test_after_an_upgrade_from_format_1_a_destination_gets_only_what_waited_for_it(night):
    night.start()
    night.raises("blockage", "line1")
    night.passes()
    night.raises("blockage", "line2")
    night.notifier.watch()
    saved = json.loads((path := night.rig.folder / "notify.json").read_text())
    masked = Apprise.instantiate(f"{night.webhook.url}?retry=0").url(privacy=True)
    (waiting,) = saved["value"]["waiting"].values()
    saved["value"]["waiting"] = {f"{sha256(masked.encode()).hexdigest()[:8]}-1": waiting}
    path.write_text(json.dumps(saved | {"format_version": 1}))
    night.start()
    assert night.passes() == ["pilot1: HIGH line2: Blockage"]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_happens_each_destination_ends_up_knowing_the_alarms_that_stand(night, seed):
    chance, standing = random.Random(seed), set()
    with running(Webhook()) as second, running(Webhook()) as third:
        hooks = [night.webhook, second, third]
        for hook in hooks:
            hook.most_letters = chance.choice([400, 1024, 2000])
        urls = [f"json://127.0.0.1:{free_port()}/typo", *(hook.url for hook in hooks)]
        night.start(urls=(urls[0],))
        for step in chance.choices(["alarms", "urls", "answer", "time"], [2, 1, 1, 2], k=30):
            if step == "alarms":
                for line in chance.sample(range(25), chance.choice([1, 2, 20])):
                    standing ^= {subject := f"line{line}"}
                    (night.raises if subject in standing else night.clears)("blockage", subject)
            elif step == "urls":
                night.start(urls=tuple(chance.sample(urls, chance.randint(1, 4))))
            elif step == "answer":
                chance.choice(hooks).answer = chance.choice([200, 200, 400, 429, 503])
            else:
                night.passes(chance.choice([2, 8]))
        for hook in hooks:
            hook.answer = 200
        night.start(urls=tuple(urls[1:]))
        while any(state.waiting for state in night.notifier.states()):
            assert night.clock.now_s < 5000
            night.passes(2)
        for hook in hooks:
            assert standing <= {subject for subject, active in dict(told(hook)).items() if active}


def test_the_link_that_teams_gives_is_called_as_it_is(night, monkeypatch):
    link = (
        "https://default1.ab.environment.api.powerplatform.com:443/powerautomate/automations/direct"
        "/workflows/643e69f8/triggers/manual/paths/invoke"
        "?api-version=1&sp=%2Ftriggers%2Fmanual%2Frun&sv=1.0&sig=KODueb-W_b"
    )
    called, answer = [], requests.Response()
    answer.status_code = 202
    monkeypatch.setattr(requests.Session, "send", lambda _, r, **__: called.append(r.url) or answer)
    night.start(urls=(link,))
    assert (list(night.notifier.test()), called) == ([""], [link])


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
