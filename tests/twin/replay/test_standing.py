"""The report's part on the standing settings."""

from twin.replay.report.page import report_html


def test_the_report_lists_each_review_once_and_the_newest_first(replay, plant, monkeypatch):
    pages = []

    def with_reviews(findings):
        cycles = findings.reactors[-1].cycles
        for cycle, wait_min in ((cycles[0], 4.0), (cycles[-1], 1.0)):
            said = {"standing_wait_min": wait_min, "standing_reason": f"To {wait_min}."}
            cycle.values.update(said, standing_at=cycle.start_s)
        pages.append(report_html(findings))
        return pages[0]

    monkeypatch.setattr("twin.replay.run.report_html", with_reviews)
    replay(plant(more="[reactors.plan]\nsettle_min = 30\n"))
    section = pages[0].partition('id="standing"')[2].partition("</section>")[0]
    assert section.count("To 4.0.") == section.count("To 1.0.") == 1
    assert section.index("To 1.0.") < section.index("To 4.0.")
    assert "<td>1</td>" in section
