import re

import yaml

import difflms
from difflms.orchestrator.deployment.folder import write_deployment
from difflms.orchestrator.deployment.services import service_names
from support import ROOT, line_scenario


def test_the_committed_demo_is_what_compose_writes(tmp_path):
    for path in write_deployment(difflms.load("demo"), tmp_path, context=".."):
        assert path.read_text() == (ROOT / "deploy" / path.name).read_text()


def test_service_names_are_distinct_dns_labels():
    ids = ["a", "A", "a b", "a-b", "São Paulo", "北京", "上海", "007", "x" * 80, "x" * 79]
    names = service_names(ids)
    assert len(set(names.values())) == len(ids)
    assert all(re.fullmatch(r"node-[a-z0-9-]{0,34}[a-z0-9]", name) for name in names.values())
    assert (names["São Paulo"], names["007"]) == ("node-sao-paulo", "node-007")


def test_in_a_stack_each_node_gets_only_its_own_secret_and_ids_stay_text(tmp_path):
    write_deployment(
        difflms.build(line_scenario(["007", "$HOME"])), tmp_path, swarm=True, context="."
    )
    stack = yaml.safe_load((tmp_path / "docker-stack.yml").read_text())
    for name, id in (("node-007", "007"), ("node-home", "$$HOME")):
        service = stack["services"][name]
        files = [stack["secrets"][secret["source"]]["file"] for secret in service["secrets"]]
        assert files == [f"./keys/{id}/secret.json", "./keys/orchestrator/public.json"]
        assert service["environment"]["DIFFLMS_ID"] == id
