"""Write the OpenAPI document and add it to the promises, unless it breaks one."""

import json
import sys

from app.main import create_app
from app.settings import Settings
from tests.contract.compatibility import breaks, promises
from tests.data import ROOT

document, promised = create_app(Settings()).openapi(), ROOT / "openapi" / "promised.json"
if promised.exists() and (found := breaks(json.loads(promised.read_text()), document)):
    sys.exit("\n".join(["These changes would break callers:", *found]))
(ROOT / "openapi" / "openapi.json").write_bytes(json.dumps(document, indent=1, ensure_ascii=False).encode() + b"\n")

# A line for each route and each schema, so that a diff shows what was added.
kept = promises(document)
paths, schemas = (
    ",\n".join(f"{json.dumps(name)}:{json.dumps(value, separators=(',', ':'))}" for name, value in part.items())
    for part in (kept["paths"], kept["components"]["schemas"])
)
promised.write_text(f'{{"paths":{{\n{paths}\n}},"components":{{"schemas":{{\n{schemas}\n}}}}}}\n')
