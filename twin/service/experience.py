"""The audit trail of the experience that stands in the configuration."""

from twin.config import Config
from twin.lab.findings import Experience, stated_experience, to_fields
from twin.store import Store

_DOCUMENT = "configured_experience"


def audit_experience(store: Store, config: Config) -> None:
    """Enter each statement that has come or gone since the service last started."""
    now, before = stated_experience(config), store.document(_DOCUMENT) or []
    before = [Experience(**fields) for fields in before]
    changes = [("withdrawn", each) for each in before if each not in now]
    changes += [("entered", each) for each in now if each not in before]
    with store.transaction():
        for change, each in changes:
            action = f"experience-{change}"
            store.audit.add(store.now_s(), "configuration", action, each.reactor, to_fields(each))
        if changes:
            store.save_document(_DOCUMENT, [to_fields(each) for each in now])
