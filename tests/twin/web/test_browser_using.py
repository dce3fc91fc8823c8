"""An operator's and an engineer's work, on a desktop and on a phone, against a stored plan."""

import csv
import io
import re
from dataclasses import replace
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.twin import batches
from tests.twin.engine.nitrogen.test_learning import sighting
from tests.twin.planned import planned
from tests.twin.service.bench import Bench
from tests.twin.service.rig import small_config
from tests.twin.web.browsing import (
    SCREENS,
    button,
    cell,
    is_within_reach,
    opened,
    serving,
    settled,
    watched,
)
from tests.twin.web.health import health
from twin.engine import ReactorEngine
from twin.engine.wording import condition
from twin.reasons import because
from twin.store import Store
from twin.store.alarms import update_alarms

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("web")]

# Each answer to a wait stays in `held`, as a function that lets it through and gives its address.
HOLD_ANSWERS = """() => {
  const ask = fetch;
  window.held = [];
  window.fetch = async (address, options) => {
    const answer = await ask(address, options);
    if (!address.includes("wait_min")) return answer;
    return new Promise((pass) => held.push(() => (pass(answer), address)));
  };
}"""


@pytest.fixture
def recorded(with_plan):
    return with_plan


@pytest.fixture(params=SCREENS)
def screen(request):
    return request.param


def typed_time(recorded, time_s):
    return datetime.fromtimestamp(time_s, recorded.config.plant.zone).strftime("%Y-%m-%dT%H:%M")


def save_result(page, **fields):
    for label, text in fields.items():
        page.get_by_label(label).fill(text)
    button(page, "Save result").click()
    for label in (
        "Sampled at",
        "MLSS, g/L",
        "After 30 min",
    ):  # saving clears the form
        expect(page.get_by_label(label)).to_have_value("")


def test_twelve_small_cards_keep_their_names_and_all_that_matters(browser, screen, recorded, store):
    names = [f"Nereda reactor on the north street, number {n}" for n in range(1, 13)]
    shown = store.snapshot("R1")
    shown["plan"]["plan"]["advised"]["strip_min"] = 41
    shown["plan"]["reasons"].append(because("breach", limit="ammonium", mg_l=3.7, limit_mg_l=2))
    shown["conditions"] = [condition("w", "process", "low", because("degassing_seen"))]
    store.save_snapshots(dict.fromkeys(names, shown))
    reactors = [recorded.config.reactors[0].model_copy(update={"name": name}) for name in names]
    config = recorded.config.model_copy(update={"reactors": reactors})
    with serving(config, store) as url, watched(browser, url, screen) as page:
        card = opened(page, "overview").locator(".card").last
        assert card.locator("h2").evaluate("e => e.scrollWidth <= e.clientWidth")
        expect(card.locator(".do")).to_have_text("Strip for 41 min")
        expect(card.locator(".when")).to_contain_text(re.compile(r"Set by \d\d:\d\d"))
        expect(card.locator(".breach").last).to_contain_text("Ammonium is expected at 3.7")
        for part in (".risk .digits", ".sure", ".d50_um", ".selection", ".warning"):
            assert is_within_reach(card.locator(part)), part  # and there is only one of each
        card.locator("h2").click()
        expect(page.locator(".state h2")).to_have_text(names[-1])
        assert page.evaluate("scrollY") == 0
        page.goto("/#/reactor?reactor=R9")
        expect(page.locator("main .empty")).to_have_text("This plant has no reactor named “R9”.")
        assert page.locator(".panel").count() == 0


def test_an_accepted_plan_keeps_its_values_and_says_when_it_has_changed(page, store):
    plan = opened(page, "reactor", ".levers").locator(".panel.plan")
    minutes = plan.locator(".strip_min .digits").inner_text()
    button(plan, "Accept").click()
    button(page.get_by_role("dialog"), "Accept").click()
    answer = plan.locator(".decision .note")
    expect(answer).to_contain_text(f"Strip {minutes} min")
    expect(answer).not_to_contain_text("Changed since")
    shown = store.snapshots()
    shown["R1"]["plan"]["plan"]["advised"] |= {
        "ammonium_setpoint_mg_l": 0.77,
        "keep_setpoints": False,
    }
    store.save_snapshots(shown)
    expect(answer).to_contain_text("Changed since")
    expect(answer).not_to_contain_text("0.77")


def test_a_plan_that_keeps_the_plants_setpoints_gives_no_number_to_set(page, store):
    shown = store.snapshots()
    shown["R1"]["plan"]["plan"]["advised"]["keep_setpoints"] = True
    store.save_snapshots(shown)
    lever = opened(page, "reactor", ".levers").locator(".levers .ammonium_setpoint_mg_l.same")
    expect(lever).to_contain_text("your own setpoint")
    button(page.locator(".panel.plan"), "Accept").click()
    expect(page.get_by_role("dialog")).to_contain_text("Air until NH₄ your own setpoint · ")


def test_declined_advice_reaches_the_audit_trail_with_its_reason_as_text(page):
    selection = opened(page, "reactor").get_by_role("region", name="Selection pressure")
    button(selection, "Decline").click()
    page.get_by_label("Reason").fill("<img src=x> first a sieve analysis")
    page.keyboard.press("Enter")
    expect(selection).to_contain_text("Declined")
    row = opened(page, "audit").get_by_role("row").filter(has_text="Advice declined")
    expect(row).to_contain_text("<img src=x> first a sieve analysis")


def test_a_plan_that_ran_out_with_its_cycle_is_not_called_expired(page, store, recorded):
    main = opened(page, "reactor", ".levers")
    expect(main.locator(".levers .ammonium_setpoint_mg_l .stage")).to_have_text("past")
    store.save_health(health(store.snapshot("R1")["plan"]["expires_s"]))
    expect(main.locator(".plan .tags")).to_have_text("Expired")
    assert main.locator(".levers").count() == 0
    store.save_snapshots({"R1": store.snapshot("R1") | {"cycle_start_s": recorded.now_s}})
    expect(main.locator(".plan .tags")).to_have_text("Cycle finished")


def test_lab_results_are_merged_edited_and_withdrawn_and_the_audit_keeps_all(page, store, recorded):
    store.save_health(health(recorded.now_s + 17))
    rows = opened(page, "lab").locator(".results tbody tr")
    page.get_by_label("MLSS, g/L").fill("9,7")
    opened(page, "alarms")
    opened(page, "lab")
    expect(page.get_by_label("MLSS, g/L")).to_have_value("9,7")
    save_result(page)
    minute = {"Sampled at": typed_time(recorded, recorded.now_s + 17)}
    save_result(page, **minute, **{"MLSS, g/L": "7.9", "Sieves": "212", "<212": "2", ">212": "6"})
    save_result(page, **minute, **{"After 30 min": "43"})
    expect(rows).to_contain_text(["43 mL/g"])
    (result,) = store.lab.all()
    assert (result["mlss_g_l"], result["g_l"], result["svi30_ml_g"]) == (7.9, [2, 6], 43)

    button(rows, "Edit").click()
    expect(page.get_by_label(">212")).to_have_value("6")
    cleared = dict.fromkeys(("MLSS, g/L", "<212", ">212"), "")
    save_result(page, **cleared, **{"Sampled at": typed_time(recorded, recorded.now_s - 3600)})
    (result,) = store.lab.all()
    assert (result["mlss_g_l"], result["g_l"], result["svi30_ml_g"]) == (None, [], 43)
    chart = page.locator(".outlooks figure > :last-child").first
    expect(rows).to_have_count(1)
    expect(rows).not_to_contain_text("7.90")
    assert not chart.evaluate("e => e.spec.series.at(-1).values.some((v) => v != null)")

    assert is_within_reach(button(rows, "Withdraw"))
    button(rows, "Withdraw").click()
    button(page.get_by_role("dialog"), "Withdraw").click()
    expect(rows).to_have_count(0)
    trail = opened(page, "audit")
    trail.get_by_role("link", name="Lab results").click()
    expect(trail.get_by_role("link", name="Lab results")).to_have_attribute("aria-current", "page")
    settled(page)
    expect(trail.locator("tbody tr")).to_have_count(5)
    withdrawn, edited, _, corrected, _ = trail.locator("tbody tr").all_inner_texts()
    assert "withdrawn" in withdrawn and "MLSS" not in withdrawn
    assert re.search(r"Before.*MLSS\s7.9", edited) and re.search(r"Before.*MLSS\s9.7", corrected)


def test_two_taps_answer_the_twins_request_for_a_look(page, store):
    shown = store.snapshot("R1")
    shown["certainty"]["look_feed_s"] = shown["cycle_start_s"] + 6 * 3600
    store.save_snapshots({"R1": shown})
    look = opened(page, "overview", ".look").locator(".look")
    assert look.locator("button").count() == 0  # that feed is yet to come
    feed_s = shown["certainty"]["look_feed_s"] - 900
    store.save_snapshots({"R1": shown | {"cycle_start_s": feed_s, "phase": "feed", "phases": []}})
    for tap in (button(look, "Report…"), button(page.get_by_role("dialog"), "Not seen")):
        expect(tap).to_be_in_viewport(ratio=1)
        tap.click()
    expect(look).to_have_count(0)
    assert [(found.feed_s, found.seen) for found in store.findings.all()] == [(feed_s, False)]


def test_scum_after_safe_advice_is_shown_until_the_sighting_is_withdrawn(browser, screen, store):
    config, now_s = batches.plant(), batches.START_S + 5 * 21_600 + 18_000
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(batches.cycles(6))

    def told(*sightings):
        engine.set_findings(sightings)
        engine.advance(now_s)
        store.save_snapshots(shown := {"R1": engine.snapshot()})
        store.save_health(health(now_s))
        for time_s in (now_s - 600, now_s):
            update_alarms(store, shown, health(time_s), time_s)

    with serving(config, store) as url, watched(browser, url, screen) as page:
        told(sighting(5, True))
        sure = opened(page, "overview").locator(".sure")
        expect(sure).to_contain_text("seems to have degassed")
        expect(page.locator(".banner.alarm")).to_contain_text("called safe")
        stripping = opened(page, "reactor").locator(".panel.stripping")
        expect(stripping).to_contain_text("Less certain")
        told()
        expect(page.locator(".sure")).not_to_contain_text("degassed")
        rows = opened(page, "alarms").locator("tr[data-key]")
        expect(rows).to_contain_text(["Cleared"])


def test_findings_are_edited_and_merged_and_the_audit_keeps_what_stood(page, store, recorded):
    first_s, second_s = (cycle.start_s for cycle in store.cycles.between()[:2])
    for path, entry in (
        ("sightings", {"feed_s": first_s, "seen": False}),
        ("sightings", {"feed_s": second_s, "seen": True}),
        ("dips", {"start_m": 3.2, "end_m": 4.5}),
        ("gas-readings", {"gas_pressure_kpa": 101, "oxygen_mg_l": 2}),
    ):
        assert page.request.post(f"/api/{path}", data={"reactor": "R1"} | entry).ok
    rows = opened(page, "evidence", ".results tbody tr").locator(".results tbody tr")
    for found, label, text, save in (
        ("Scum seen", "Feed", typed_time(recorded, first_s + 600), "Seen"),
        ("Bed from", "As it ended", "3.5", "Save dip"),
        ("Gas pressure", "Read at", typed_time(recorded, recorded.now_s - 600), "Save reading"),
    ):
        button(rows.filter(has_text=re.compile(found)), "Edit").click()
        page.get_by_role("dialog").get_by_label(re.compile(f"^{label}")).fill(text)
        button(page.get_by_role("dialog"), save).click()
        expect(page.get_by_role("dialog")).to_have_count(0)
        page.reload()  # or the rows might move under the next click
        settled(page)
    scum, dip, gas = store.findings.all()
    assert (scum.feed_s, scum.seen, dip.start_m, dip.end_m) == (first_s, True, 3.2, 3.5)
    assert (gas.sampled_s, gas.gas_pressure_kpa) == ((recorded.now_s - 600) // 60 * 60, 101)
    page.request.delete(f"/api/sightings?reactor=R1&feed_s={first_s}")
    trail = opened(page, "audit?action=sighting", "tbody tr").locator("tbody tr")
    withdrawn, merged, *_ = trail.all_inner_texts()
    assert "Sighting withdrawn" in withdrawn
    assert "Before: Scum seen" in merged and "Before: No scum seen" in merged


def test_a_stripping_that_ended_in_a_gap_is_not_shown_as_applied(page, store, recorded):
    run, cycle = planned(), store.cycles.between()[1].values
    lost_s = cycle["settle_start"] - 600
    engine = ReactorEngine(run.config, "R1", live=False)
    engine.push(run.block.take((run.block.time_s < lost_s) | (run.block.time_s > lost_s + 2400)))
    store.save(engine.finish())
    main = opened(page, f"history?at={cycle['start'] + 60}", ".happened")
    expect(main.locator(".happened tr", has_text="Stripping").locator("td").last).to_have_text("–")


def test_a_result_that_is_a_year_old_is_not_said_to_be_used(page, recorded):
    opened(page, "lab")
    long_ago = typed_time(recorded, recorded.now_s - 365 * 86_400)
    save_result(page, **{"Sampled at": long_ago, "MLSS, g/L": "7"})
    expect(page.get_by_role("status")).to_contain_text("too old to change the estimate")
    expect(page.locator(".results")).to_contain_text("Too old")


def test_a_second_click_acknowledges_no_other_alarm_and_shelving_asks_why(page, store, recorded):
    failures = {"R1": "it broke", "R2": "this one too"}
    update_alarms(store, {}, health(failures=failures), recorded.now_s)
    main, banner = opened(page, "alarms"), page.locator(".banner.alarm")
    first = banner.get_attribute("data-key")
    # The second click comes at the worst moment: as the next alarm takes the first one's place.
    page.evaluate(
        """(first) => new MutationObserver((_, watcher) => {
          const banner = document.querySelector(".banner.alarm");
          if (banner.dataset.key === first) return;
          watcher.disconnect();
          banner.querySelector("button").click();
        }).observe(document.body, { subtree: true, childList: true })""",
        first,
    )
    button(banner, "Acknowledge").click()
    expect(banner).not_to_have_attribute("data-key", first)
    expect(button(banner, "Acknowledge")).to_be_enabled()
    assert [key for key, alarm in store.alarms.all().items() if alarm["acknowledged_by"]] == [first]

    page.expected = "status of 422"
    assert is_within_reach(button(main, "Shelve").first)
    button(main, "Shelve").first.click()
    page.get_by_label("Reason").fill("   ")
    button(page.get_by_role("dialog"), "Shelve").click()
    expect(page.locator("dialog .problem")).to_contain_text("say why")


def test_a_lost_sources_alarm_says_once_what_to_check(page, store, recorded):
    beat = health(recorded.now_s, source="down")
    beat["sources"][0]["message"] = "no answer in time; check the server and the network"
    for time_s in (recorded.now_s - 60, recorded.now_s):
        update_alarms(store, {}, beat, time_s)
    said = opened(page, "alarms").locator(".standing .wide").last.inner_text()
    assert (said.count("network"), "No answer in time" in said) == (1, True)


def test_a_restart_at_the_demos_speed_raises_no_false_alarm(browser, screen, tmp_path, monkeypatch):
    """On a pretend clock: a real restart shows the fault only if the plant is slow to return."""
    monkeypatch.setattr("twin.store.health.HEARTBEAT_TIMEOUT_S", 3600.0)
    monkeypatch.delenv("NEREDA_TWIN_PASSWORD", raising=False)
    config = small_config(service={"speed": 60})

    def beats(seconds):
        for _ in range(seconds):
            bench.wait(1)
            view = bench.processor.view
            store.save_health(beat := health(view.plant_time_s))
            update_alarms(store, view.snapshots, beat, view.plant_time_s)
        return view.plant_time_s

    with (
        Store(tmp_path / "twin.sqlite") as store,
        serving(config, store) as url,
        watched(browser, url, screen) as page,
    ):
        bench = Bench(store, config)
        bench.send(0, 100)
        stopped_s = beats(2)
        bench.processor.commit(bench.wall_s)
        bench.wall_s += 600  # ten hours of the plant's time
        bench.crash()
        assert beats(5) <= stopped_s  # so nothing can be dated ahead
        main = opened(page, "alarms")
        expect(main.locator(".standing")).to_contain_text("No alarms.")
        bench.send(100, 101)
        beats(30)  # a plant that has returned and then falls silent is a true alarm
        expect(main.locator(".standing")).to_contain_text("has no recent value")


def test_a_viewer_has_no_enabled_change_and_a_logout_outlasts_a_restart(
    browser, screen, recorded, store, monkeypatch
):
    monkeypatch.setenv("WALL", "flocs settle slowly")
    web = {"users": [{"name": "wall", "password_env": "WALL", "role": "viewer"}]}
    with serving(recorded.config, store, **web) as url, watched(browser, url, screen) as page:
        page.request.post("/api/session", data={"name": "wall", "password": "flocs settle slowly"})
        for view in ("reactor", "lab", "evidence"):
            assert opened(page, view, "button").locator("button:enabled").count() == 0
        cookies = page.context.cookies()
        button(page, "Log out wall").click()
        expect(button(page, "Log in")).to_be_visible()
    with serving(recorded.config, store, **web) as url, watched(browser, url, screen) as page:
        page.context.add_cookies(cookies)
        page.goto("/")
        expect(button(page, "Log in")).to_be_visible()


def test_the_what_if_keeps_historys_cycle_and_answers_at_both_ends_of_each_slider(page, store):
    start_s = store.cycles.between()[0].start_s
    day = opened(page, f"history?reactor=R1&at={start_s}").locator(".toolbar h2").inner_text()
    page.get_by_role("link", name="What if", exact=True).click()
    expect(page.locator(".controls")).to_contain_text(day[len("Cycle of ") :].split(" to ")[0])
    settled(page)
    answers, plan = [], page.locator(".outcomes td:last-child")
    page.on("response", lambda answer: "/plan/what-if?" in answer.url and answers.append(answer))
    as_issued, sliders = plan.all_inner_texts(), page.get_by_role("slider").all()
    assert as_issued and len(sliders) == 7
    for slider in (each for each in sliders if each.is_enabled()):
        moves = 0
        for key in ("Home", "End"):
            before = slider.input_value()
            answers.clear()
            slider.press(key)
            settled(page)
            if (value := slider.input_value()) != before:
                moves += 1
                (answer,) = (each for each in answers if f"={value}&" in f"{each.url}&")
                assert answer.ok, answer.text()
            assert plan.all_inner_texts() == as_issued
        assert moves
        button(page, "Reset").click()
        settled(page)


def test_an_answer_that_is_overtaken_is_not_taken_for_the_last_one(page):
    main = opened(page, "what-if", ".answer")
    page.evaluate(HOLD_ANSWERS)
    slider, tried = main.get_by_label("Wait after"), main.locator(".outcomes td:nth-child(2)")
    as_issued = tried.all_inner_texts()
    for key in ("Home", "End"):
        slider.press(key)
    for wait_min in (0, slider.input_value()):
        expect(main).to_have_attribute("aria-busy", "true")
        page.wait_for_function("() => held.length")
        assert f"wait_min={wait_min}" in page.evaluate("() => held.shift()()")
    settled(page)
    assert tried.all_inner_texts() != as_issued


def test_a_sliders_risk_stays_in_view_while_it_is_moved(page, screen):
    main = opened(page, "what-if", ".answer")
    main.get_by_label("Stripping time").press("Home")
    settled(page)
    tried = cell(main.locator(".outcomes"), "Risk", 1)
    shown = main.locator(".gives b") if screen == "phone" else tried
    expect(shown).to_be_in_viewport()
    assert shown.inner_text() == tried.inner_text()


def test_every_view_is_in_the_menu_and_none_is_loading_while_the_twin_is_away(page):
    opened(page, "overview")
    views = page.get_by_role("navigation", name="Views").get_by_role("link").all()
    assert len(views) == 13 and all(map(is_within_reach, views))
    page.expected = "net::ERR_"
    page.route("**/api/**", lambda route: route.abort())
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")  # it connects anew
    lost = page.locator(".banner.lost")
    expect(lost).to_contain_text("All advice has expired")
    for view in views:
        view.click()
        expect(view).to_have_attribute("aria-current", "page")
        assert page.get_by_text("Loading…").count() == 0
        page.evaluate("scrollTo(0, document.body.scrollHeight)")
        expect(lost).to_be_in_viewport()


def test_trends_that_have_not_started_give_no_all_clear(page):
    expect(opened(page, "trends").locator(".warnings")).to_contain_text("no trend to warn of yet")


def test_n2o_names_its_source_and_its_period(page, store):
    liquid = {"n2o_source": "liquid", "n2o_emitted_kg_n": 0.1}
    store.save(replace(cycle, values=cycle.values | liquid) for cycle in store.cycles.between())
    year = opened(page, "n2o", ".years tbody tr").locator(".years tbody tr")
    expect(year).to_contain_text("liquid probe")
    expect(year).to_contain_text("partial: 30 Jun to 30 Jun")
    assert is_within_reach(year.locator("[data-label=Coverage]"))


def test_a_replay_opens_on_a_whole_cycle_and_downloads_a_range(browser, screen, recorded, store):
    *_, whole = store.cycles.between()
    cut_s = whole.start_s + 86_400
    store.save(
        [replace(whole, start_s=cut_s, values=whole.values | {"start": cut_s, "complete": False})]
    )
    with serving(recorded.config, store, live=False) as url, watched(browser, url, screen) as page:
        page.goto("/")
        expect(page.locator(".toolbar h2")).to_contain_text(
            typed_time(recorded, whole.start_s)[-5:]
        )
        expect(button(page, "Next →")).to_be_enabled()
        button(page, "Download CSV…").click()
        for label in ("First day", "Last day"):
            page.get_by_label(label).fill(typed_time(recorded, cut_s)[:10])
        with page.expect_download() as started:
            button(page, "Download").click()
        (row,) = csv.DictReader(io.StringIO(started.value.path().read_text("utf-8-sig")))
    assert row["start"].startswith(typed_time(recorded, cut_s))
