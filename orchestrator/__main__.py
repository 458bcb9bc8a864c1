"""The entry point of `difflms`."""


def main() -> None:
    from difflms.node.console import launch
    from difflms.orchestrator.cli import app

    launch(app, "difflms")


if __name__ == "__main__":
    main()
