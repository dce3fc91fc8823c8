"""`[report]`: what the replay's report needs to speak in the plant's terms."""

from pydantic import Field

from connectors.settings import Settings
from twin.config.experience import Day


class ReportConfig(Settings):
    """Without a price or a factor, the report leaves out what would rest on it."""

    power_price_per_kwh: float | None = Field(None, ge=0, le=1e6)
    currency: str = Field("EUR", min_length=1, max_length=12)
    power_co2e_kg_kwh: float | None = Field(None, ge=0, le=2)
    changed_on: Day | None = None  # N₂O from this day on is compared with N₂O before it
