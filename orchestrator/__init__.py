"""Scenarios, live runs, simulation, theory, results and the `difflms` command."""
