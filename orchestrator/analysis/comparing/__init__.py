"""`difflms compare`: variants of one scenario, on the same samples."""
