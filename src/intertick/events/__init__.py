"""Sessions, clocks and seasonality: from ticks to events."""
