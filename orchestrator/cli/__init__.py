"""The `difflms` command. Each subcommand parses, calls one library function and prints.

Libraries are imported inside the commands, so that `--help` and mistakes answer at once.
"""

from ...node.hosting.console import Version, new_app
from . import analysis, evaluating, gateway, live, operating, setup
from .help import PlainHelp

app = new_app(
    "Diffusion LMS for clustered multitask networks: live daemons, simulation and theory from "
    "one scenario file.\n\n\b\nExample:\n  difflms run demo"
)


@app.callback()
def options(version: Version = False) -> None:
    pass


for command in (
    live.run, analysis.simulate, analysis.compare, analysis.theory, analysis.tune,
    analysis.paper, analysis.report,
    evaluating.evaluate, evaluating.audit, evaluating.export,
    setup.init, setup.check, setup.keys, setup.compose,
    gateway.gateway, live.serve, operating.status, operating.apply, operating.reset, operating.stop,
):  # fmt: skip
    app.command(cls=PlainHelp)(command)
