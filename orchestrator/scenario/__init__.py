"""From a scenario file to a checked network, its weights and its data."""
