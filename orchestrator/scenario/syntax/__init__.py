"""The small languages of a scenario: TOML, expressions, durations and sizes."""
