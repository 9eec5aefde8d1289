"""The OpenAPI document, and a Swagger UI that needs no network."""

import threading
from functools import cache
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from pydantic_core import to_json

from app.http import access
from app.http.errors import problems
from app.http.responses import JSON
from app.http.service import CurrentService
from app.operations.catalogue import OPERATIONS
from app.problems import Problem

_SWAGGER = {
    "tryItOutEnabled": True,
    "displayRequestDuration": True,
    "validatorUrl": None,
    "defaultModelsExpandDepth": 0,  # Drawing all the schemas takes seconds. They open on a click.
}


def install_docs(app: FastAPI) -> None:
    app.mount("/docs/assets", StaticFiles(directory=str(files("fastapi_swagger.resources"))))

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    @app.get("/docs/", include_in_schema=False)
    async def without_slash() -> RedirectResponse:
        return RedirectResponse("../docs")

    @app.get("/docs", include_in_schema=False)
    async def swagger(service: CurrentService) -> HTMLResponse:
        page = get_swagger_ui_html(
            openapi_url="openapi.json",
            title=app.title,
            swagger_js_url="docs/assets/swagger-ui-bundle.js",
            swagger_css_url="docs/assets/swagger-ui.css",
            swagger_favicon_url="docs/assets/favicon-32x32.png",
            swagger_ui_parameters=_SWAGGER,
        )
        if not service.settings.api_keys:  # Over plain HTTP, a request does not say that it is for a frame.
            page.headers["Content-Security-Policy"] = "frame-ancestors 'self'"
        return page

    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is None:
            generate()["components"]["schemas"].update(_schemas_unknown_to_fastapi())
            _describe_access(generate())
        return generate()

    app.openapi = openapi  # type: ignore[method-assign]
    written, writing = cache(lambda: to_json(openapi())), threading.Lock()

    # FastAPI's own route would hold the event loop for the second that the document takes to make.
    @app.get("/openapi.json", include_in_schema=False)
    def document() -> Response:
        with writing:
            return Response(written(), media_type=JSON)


def _describe_access(document: dict[str, Any]) -> None:
    """The document is the same with keys and without, so the key is optional in it."""
    document["components"]["securitySchemes"] = {"api_key": access.SCHEME}
    for path, route in document["paths"].items():
        for operation in route.values():
            operation["responses"]["403"] = problems(403)[403]
            if path.startswith("/v1/"):
                operation["security"] = [{"api_key": []}, {}]
                operation["responses"]["401"] = problems(401)[401]
            operation["responses"] = dict(sorted(operation["responses"].items()))


def _schemas_unknown_to_fastapi() -> dict[str, Any]:
    models: list[type[BaseModel]] = [Problem, *(operation.request for operation in OPERATIONS.values())]
    template = "#/components/schemas/{model}"
    return models_json_schema([(model, "validation") for model in models], ref_template=template)[1]["$defs"]
