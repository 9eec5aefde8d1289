import json
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from app.operations.catalogue import OPERATIONS
from tests.browser import open_page
from tests.data import ROOT, example


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "app", *arguments], cwd=ROOT, capture_output=True, text=True, **options
    )


@pytest.fixture(scope="module")
def document(server):
    return server.http.get("/openapi.json").json()


def test_the_committed_contract_is_the_served_one(document):
    committed = json.loads((ROOT / "openapi" / "openapi.json").read_text())
    assert committed == document, "run: ./run contract"
    assert json.loads(command("openapi").stdout) == document


def test_every_reference_resolves_and_every_error_is_a_problem(document):
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) == set(
        document["components"]["schemas"]
    )
    for route in document["paths"].values():
        for operation in route.values():
            errors = [response for status, response in operation["responses"].items() if status >= "400"]
            assert all(list(error["content"]) == ["application/problem+json"] for error in errors)


def test_every_field_has_a_description_and_every_number_a_unit(document):
    for name, schema in document["components"]["schemas"].items():
        for field, rule in schema.get("properties", {}).items():
            assert rule.get("description"), (name, field)
            numeric = any(form.get("type") in ("number", "integer") for form in rule.get("anyOf", [rule]))
            assert not numeric or rule.get("x-unit") or name == "Problem", (name, field)


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_every_field_of_a_request_is_bounded(operation):
    schema = operation.request.model_json_schema()
    needs = {"number": ("inimum", "aximum"), "integer": ("inimum", "aximum"), "array": ("maxItems",)}
    for model in (schema, *schema["$defs"].values()):
        for field, rule in model.get("properties", {}).items():
            for form in rule.get("anyOf", [rule]):
                for bound in needs.get(form.get("type"), ()):
                    assert any(key.endswith(bound) for key in form), (model["title"], field)


@pytest.mark.slow
def test_examples_run_in_swagger_ui_without_a_network(server, thorough):
    with open_page(server) as page:
        assert page.url == f"{server.url}/docs"
        for name in OPERATIONS:
            expect(page.locator(f'.opblock-post [data-path="/v1/{name}"]')).to_have_count(1)
        for name in OPERATIONS if thorough else ("cds/price", "cva/cds"):
            block = page.locator(".opblock-post", has=page.locator(f'[data-path="/v1/{name}"]'))
            block.locator(".opblock-summary-control").click()
            expect(block.locator("textarea")).not_to_be_empty()
            with page.expect_response(f"**/v1/{name}") as answered:
                block.get_by_role("button", name="Execute").click()
            assert answered.value.request.post_data_json == example(name)
            expect(block.locator(".live-responses-table .response .response-col_status")).to_have_text("200")
            expect(block.locator(".live-responses-table")).to_contain_text('"meta"')
            block.locator(".opblock-summary-control").click()


def test_the_readmes_request_gives_the_readmes_answer(server):
    readme = (ROOT / "README.md").read_text()
    route, body = re.search(r"curl -s localhost:8000(\S+) -d '(.*?)'", readme, re.DOTALL).groups()
    shown = json.loads(re.search(r"```json\n(.*?)```", readme, re.DOTALL)[1])
    answer = server.http.post(route, content=body, headers={"Content-Type": "application/x-www-form-urlencoded"}).json()
    assert "pv" in shown
    for name in shown:
        assert shown[name] == pytest.approx(answer[name], rel=1e-5)


def test_the_command_line_calculates_and_refuses(server):
    printed = json.loads(command("run", "cds/price", "examples/cds/price/basic.json").stdout)
    assert printed["pv"] == server.http.post("/v1/cds/price", json=example("cds/price")).json()["pv"]
    refused = command("run", "cds/price", "-", input="{}")
    assert refused.returncode == 1
    assert "/discount: this field is required" in refused.stderr
