"""What a reactor's memory takes from a feed, from a reaction, and from a whole cycle."""

from datetime import tzinfo

from soft_sensors.nitrogen.hindcast import Hindcast
from twin.engine.cycle_data import CycleData
from twin.engine.memory import Memory
from twin.engine.nitrogen import feeds
from twin.engine.nitrogen.blanket import blanket_observations
from twin.engine.nitrogen.gas import check_gas
from twin.engine.nitrogen.looks import MOST_A_DAY, is_worth_a_look
from twin.engine.nitrogen.observations import reaction_observations
from twin.engine.nitrogen.turbidity import read_effluent
from twin.engine.nutrients.forecast import finished_reaction, learn_rates
from twin.engine.recording import baselines, entries
from twin.engine.recording.cycle_record import Draft


def from_feed(memory: Memory, data: CycleData, zone: tzinfo) -> Draft | None:
    """Gives the record of the cycle before this feed, which is now complete."""
    cycle, effluent, risk_pct = data.cycle, read_effluent(data, memory.baselines), None
    memory.batches = memory.batches.after(cycle.start_s, data.batch)
    memory.baselines = memory.baselines.after(baselines.of_feed(cycle))
    memory.conditions["turbidity"] = effluent.conditions()
    draft, memory.previous = memory.previous, None
    if draft is None:
        return None
    if draft.estimated and memory.origin and not data.trace.blindness:
        past = memory.hindcast(data, cycle.last_end_s("feed"))
        if seen := feeds.past_feed(data, past, effluent, draft.values, zone):
            feed, deficit = seen
            if memory.reactor.stripping.learn:
                memory.calibration = memory.calibration.after(blanket_observations(data, past))
            memory.ledger = memory.ledger.after_feed(feed)
            draft = entries.observed_deficit(draft, deficit, past, cycle.start_s)
            risk_pct = deficit.risk_pct
    memory.baselines = memory.baselines.after(effluent.for_baselines(risk_pct))
    return entries.effluent(draft, effluent)


def from_reaction(memory: Memory, data: CycleData, past: Hindcast, feed_s: float) -> None:
    """As settling starts, with the next feed expected at `feed_s`."""
    gas = check_gas(data, past, memory.baselines)
    # The water that a cycle without an estimate has left is no better known than a first guess.
    guessed = memory.origin is None or not all(memory.baselines.last("estimated", 1))
    if memory.reactor.stripping.learn:
        seen = reaction_observations(data, past, memory.baselines, guessed_start=guessed)
        seen += gas.observations if gas and not gas.suspect else []
        memory.calibration = memory.calibration.after(seen).aged()
    memory.ledger = memory.ledger.after_settling(feeds.past_settling(data, past, feed_s, gas))
    if gas:
        memory.baselines = memory.baselines.after(gas.for_baselines())
        memory.draft = entries.gas(memory.draft, gas)
        memory.conditions["gas"] = [fault.condition() for fault in gas.faults]
        data.trace.faults += gas.faults


def ask_for_a_look(memory: Memory, now_s: float, zone: tzinfo) -> None:
    """As settling starts. A turbidity probe that is proved does the looking."""
    risk_pct, settling = (
        memory.draft.values.get("degassing_risk_pct"),
        memory.ledger.settling_at(now_s),
    )
    if not (isinstance(risk_pct, float) and settling and settling.start_s == now_s):
        return
    certainty, feed_s = memory.certainty(now_s), settling.until_s
    wanted = certainty.contradiction or not memory.evidence(now_s).proved
    if wanted and is_worth_a_look(feed_s, risk_pct, memory.asked_s, memory.ledger, certainty, zone):
        memory.asked_s = [*memory.asked_s, feed_s][-MOST_A_DAY:]


def from_cycle(memory: Memory, data: CycleData) -> None:
    """The nutrients' rates. Only now has the analyser shown the end of the reaction."""
    learns = memory.draft.estimated and memory.reactor.stripping.learn
    if learns and (reaction := finished_reaction(data)):
        memory.rates = learn_rates(reaction, memory.rates)
