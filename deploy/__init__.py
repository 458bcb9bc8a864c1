"""The files that `difflms compose` copies, shipped as `difflms.deploy`."""
