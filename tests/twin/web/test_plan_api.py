import pytest

from tests.twin.planned import planned, plans

pytestmark = pytest.mark.xdist_group("web")


@pytest.fixture
def recorded(with_plan):
    return with_plan


@pytest.fixture
def tried(client):
    def ask(status=200, **levers):
        asked = {"reactor": "R1", "at_s": planned().truth[0].start_s + 60} | levers
        answer = client.get("/api/plan/what-if", params=asked)
        assert answer.status_code == status, answer.text
        return answer.json()

    return ask


def test_the_plan_stands_beside_the_other_advice_and_can_be_answered(client):
    issued, (reactor,) = plans(planned().records)[-1], client.get("/api/reactors").json()
    assert reactor["plan"]["plan"] == issued.plan
    assert not reactor["plan"]["expired"]
    answer = {"reactor": "R1", "subject": "plan", "issued_s": issued.issued_s, "accepted": True}
    assert client.post("/api/decisions", json=answer).status_code == 204
    (reactor,) = client.get("/api/reactors").json()
    assert reactor["plan"]["decision"]["accepted"]
    assert reactor["stripping"]["decision"] is None
    assert client.get("/api/audit").json()[0]["details"]["advised"] == issued.plan["advised"]


def test_an_unchanged_what_if_is_the_plan(client, tried):
    same = tried()
    cycle = client.get("/api/cycle", params={"reactor": "R1", "at_s": same["cycle_start_s"]}).json()
    issued = cycle["detail"]["plan"]["plan"]
    assert same["tried"] == same["planned"]
    assert same["tried"]["air_pct"] == issued["air_pct"]
    assert same["tried"]["aeration_min"] == pytest.approx(
        cycle["values"]["plan_aeration_min"], abs=0.1
    )
    assert same["tried"]["ending"] == issued["advised"]
    assert same["tried"]["ending"]["risk_pct"] == cycle["values"]["plan_risk_pct"]
    assert tried(strip_min=5)["planned"] == same["planned"]


def test_each_lever_acts_as_the_process_says(tried):
    plan = tried()["planned"]
    ending = plan["ending"]

    def moved(**levers):
        other = tried(**levers)["tried"]
        return other | other["ending"]

    aired = moved(aeration_min=plan["aeration_min"] + 20)
    assert aired["ammonium_mg_l"] < ending["ammonium_mg_l"]
    assert aired["air_pct"] > plan["air_pct"]
    assert aired["anoxic_min"] == pytest.approx(ending["anoxic_min"] - 20, abs=0.1)
    assert aired["feed_shift_min"] == 0

    early = tried(aeration_min=plan["aeration_min"] - 30)
    assert early["from_s"] < tried()["from_s"]
    assert early["tried"]["ending"]["ammonium_mg_l"] > early["planned"]["ending"]["ammonium_mg_l"]

    rested = moved(anoxic_min=ending["anoxic_min"] + 60)
    assert rested["nitrate_mg_l"] < ending["nitrate_mg_l"]
    assert (rested["feed_shift_min"], rested["air_pct"]) == (60, plan["air_pct"])

    bare = moved(strip_min=0, anoxic_min=20)
    assert moved(strip_min=40, anoxic_min=20)["risk_pct"] < bare["risk_pct"]
    brief = {"strip_min": 15, "anoxic_min": 20}
    assert moved(wait_min=120, **brief)["risk_pct"] > moved(wait_min=0, **brief)["risk_pct"]
    hurried = moved(feed_min=30, **brief)
    assert hurried["risk_pct"] < moved(feed_min=60, **brief)["risk_pct"]
    # Van Dijk (2022), Table 5.3: 203 days against 165.
    assert hurried["granulation_delay_pct"] == pytest.approx(23, abs=0.1)


def test_what_cannot_be_tried_is_refused_with_the_range(tried):
    assert "aeration_min: 1 cannot be tried" in tried(422, aeration_min=1)["detail"].lower()
    assert "give 5 to 300" in tried(422, feed_min=0)["detail"]
    assert "strip_min" in tried(422, strip_min="nan")["detail"]
