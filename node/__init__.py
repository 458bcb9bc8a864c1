"""One sensor: the update, the round logic, sample sources, links, checkpoints, the daemon."""
