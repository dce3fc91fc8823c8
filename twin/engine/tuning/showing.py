"""The standing settings as the page and the record show them."""

from twin.config import ReactorConfig
from twin.engine.planning.options import settling_at_min
from twin.engine.tuning.review import REVIEW_D, Tuning
from twin.engine.wording import sentences
from twin.reasons import because
from twin.records import Advice, Value
from twin.views import StandingView


def standing_view(tuning: Tuning, reactor: ReactorConfig, selection: Advice | None) -> StandingView:
    """There is one selection pressure: that of the selection advice."""
    step, present = tuning.step, tuning.present(reactor)
    settings = {k: round(v, 1 if k == "mlss_g_l" else 0) for k, v in present.items()}
    settings |= {step.lever: step.new} if step else {}
    pressure_m_h = selection.value if selection else None
    reasons = tuning.reasons or [because("standing_watching", days=REVIEW_D)]
    return StandingView(
        reviewed_s=tuning.reviewed_s,
        pressure_m_h=pressure_m_h,
        settle_min=round(settling_at_min(reactor, pressure_m_h), 1) if pressure_m_h else None,
        wait_min=settings.get("wait_min"),
        pause_min=settings.get("pause_min"),
        feed_min=settings.get("feed_min"),
        mlss_g_l=settings["mlss_g_l"],
        step=step.lever if step else None,
        reason=sentences(reasons),
        result=sentences(tuning.result) or None,
    )


def standing_columns(view: StandingView) -> dict[str, Value]:
    """None before the first review."""
    if view["reviewed_s"] is None:
        return {}
    return {
        "standing_at": view["reviewed_s"],
        "standing_settle_min": view["settle_min"],
        "standing_wait_min": view["wait_min"],
        "standing_pause_min": view["pause_min"],
        "standing_feed_min": view["feed_min"],
        "standing_mlss_g_l": view["mlss_g_l"],
        "standing_step": view["step"],
        "standing_reason": view["reason"],
        "standing_result": view["result"],
    }
