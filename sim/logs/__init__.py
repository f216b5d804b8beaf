"""Everything that reads a record of the air: sheets, transmissions, meter traces, captures and uplinks."""
