import time

from twin.engine.snapshot import _advice_conditions
from twin.records import Advice
from twin.store.alarms import update_alarms


def health(plant_time_s=None, *, source="connected", reactors=("R1",), **changes):
    """A heartbeat written just now, with the plant's clock standing still."""
    sources = [
        {
            "name": "plc",
            "kind": "opcua",
            "state": source,
            "message": "connection refused" if source == "down" else "",
            "reactors": list(reactors),
            "problems": {},
            "counts": {},
            "public_name": "opcua-1",
            "reached_s": None,
        }
    ]
    return {
        "written_s": time.time(),
        "state": "running",
        "message": "",
        "plant_time_s": plant_time_s,
        "speed": 0.0,
        "processed_s": plant_time_s,
        "backlog": 0,
        "sources": sources,
        "influx": None,
        "failures": {},
        "problems": {},
        "data_troubles": [],
        "gaps": [],
        "counts": {},
    } | changes


def raise_degassing(store, now_s):
    """R1's stripping advice cannot hold the risk, and the engine's alarm quotes it."""
    shown, order = store.snapshots(), "Strip for 41 min."
    shown["R1"]["stripping"] |= {"status": "unreachable", "risk_pct": 40.0, "reason": order}
    shown["R1"]["conditions"] = _advice_conditions(Advice(**shown["R1"]["stripping"]), now_s)
    store.save_snapshots(shown)
    update_alarms(store, {"R1": shown["R1"]}, health(now_s), now_s)
    return order
