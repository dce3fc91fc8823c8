"""The report's part on the standing settings."""

from twin.replay.report.page import report_html

PLAN = "[reactors.plan]\nsettle_min = 30\n"


def test_the_report_lists_each_review_once_and_the_newest_first(replay, plant, monkeypatch):
    kept = []
    monkeypatch.setattr("twin.replay.run.report_html", lambda found: kept.append(found) or "")
    replay(plant(more=PLAN))
    (findings,) = kept
    cycles = findings.reactors[-1].cycles
    for cycle, wait_min in ((cycles[0], 4.0), (cycles[-1], 1.0)):
        cycle.values.update(
            standing_at=cycle.start_s, standing_wait_min=wait_min, standing_reason=f"To {wait_min}."
        )
    section = report_html(findings).partition('id="standing"')[2].partition("</section>")[0]
    assert section.count("To 4.0.") == section.count("To 1.0.") == 1
    assert section.index("To 1.0.") < section.index("To 4.0.")
    assert "<td>1</td>" in section
