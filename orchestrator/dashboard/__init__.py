"""The live page, the status API and the metrics."""
