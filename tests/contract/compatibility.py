"""Find the changes to an OpenAPI document that would break a caller written against an earlier one.

A caller sends requests, so their schemas may only widen. It reads responses, so theirs may only narrow, though an
object may gain fields.
"""

import math

_PROSE = ("description", "title", "summary", "examples", "tags")


def promises(value, named=False):
    """Strip a document of its prose. `named` is for the maps whose keys are a user's names, not keywords."""
    if isinstance(value, list):
        return [promises(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: promises(inner, named=not named and key in ("properties", "schemas"))
        for key, inner in value.items()
        if named or key not in (*_PROSE, "info")
    }


def breaks(old, new):
    return list(dict.fromkeys(_Comparison(old, new).routes()))


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new, self.seen = old, new, set()

    def routes(self):
        for path, methods in self.old["paths"].items():
            for method, before in methods.items():
                place, after = f"{method.upper()} {path}", self.new["paths"].get(path, {}).get(method)
                if after is None:
                    yield f"{place}: is gone"
                else:
                    yield from self.operation(place, before, after)

    def operation(self, place, before, after):
        if before.get("operationId") != after.get("operationId"):
            yield f"{place}: has another operationId"
        if any(way not in after.get("security", [{}]) for way in before.get("security", [{}])):
            yield f"{place}: takes fewer kinds of credentials"
        yield from self.parameters(place, before, after)
        was, now = before.get("requestBody", {}), after.get("requestBody", {})
        if now.get("required") and not was.get("required"):
            yield f"{place}: needs a body"
        yield from self.content(f"{place} request", was, now, sent=True)
        for status, was in before["responses"].items():
            now = after["responses"].get(status)
            if now is None and status < "400":
                yield f"{place}: no longer answers {status}"
            elif now is not None:
                yield from self.content(f"{place} {status}", was, now, sent=False)
                for header in set(was.get("headers", ())) - set(now.get("headers", ())):
                    yield f"{place} {status}: the header {header} is gone"
        for status in set(after["responses"]) - set(before["responses"]):
            if status < "400":
                yield f"{place}: can now answer {status}"

    def parameters(self, place, before, after):
        was, now = ({(p["in"], p["name"]): p for p in side.get("parameters", ())} for side in (before, after))
        for key, parameter in was.items():
            if key not in now:
                yield f"{place}: the parameter {key[1]} is gone"
            else:
                yield from self.schema(f"{place} {key[1]}", parameter["schema"], now[key]["schema"], sent=True)
        for key, parameter in now.items():
            if parameter.get("required") and not was.get(key, {}).get("required"):
                yield f"{place}: needs the parameter {key[1]}"

    def content(self, place, before, after, sent):
        for media_type, was in before.get("content", {}).items():
            now = after.get("content", {}).get(media_type)
            if now is None:
                yield f"{place}: {media_type} is gone"
            else:
                yield from self.schema(f"{place} ", was.get("schema", {}), now.get("schema", {}), sent)

    def schema(self, place, before, after, sent):
        for keyword in ("x-unit", "default") if sent else ("x-unit",):
            if keyword in before and before[keyword] != after.get(keyword):
                yield f"{place}: has another {keyword}"
        if "$ref" in before and "$ref" in after:
            if before["$ref"] != after["$ref"]:
                yield f"{place}: its schema has another name, and so has its class in a generated client"
            if (before["$ref"], after["$ref"], sent) in self.seen:
                return
            self.seen.add((before["$ref"], after["$ref"], sent))
        before, after = _resolved(before, self.old), _resolved(after, self.new)
        if "anyOf" in before or "anyOf" in after:
            yield from self.alternatives(place, before, after, sent)
            return
        inner, outer = (before, after) if sent else (after, before)
        if not _type_within(inner, outer):
            yield f"{place}: has another type"
            return
        yield from (f"{place}: {fault}" for fault in _outside(inner, outer))
        if "items" in before:
            yield from self.schema(f"{place}[]", before["items"], after.get("items", {}), sent)
        for name, was in before.get("properties", {}).items():
            if name in after.get("properties", {}):
                yield from self.schema(f"{place}/{name}", was, after["properties"][name], sent)
            else:
                yield f"{place}/{name}: is gone"
        for name in set(outer.get("required", ())) - set(inner.get("required", ())):
            if name in inner.get("properties", {}) or sent:
                yield f"{place}/{name}: " + ("is now required" if sent else "may now be missing")

    def alternatives(self, place, before, after, sent):
        was, now = (
            [{key: value for key, value in form.items() if key not in ("x-unit", "default")} for form in forms]
            for forms in (before.get("anyOf", [before]), after.get("anyOf", [after]))
        )
        pairs = [[(a, b) for b in now] for a in was] if sent else [[(a, b) for a in was] for b in now]
        for candidates in pairs:
            faults = [list(self.schema(place, a, b, sent)) for a, b in candidates if self.alike(a, b, sent)]
            yield from min(faults, key=len) if faults else [f"{place}: has another type"]

    def alike(self, before, after, sent):
        before, after = _resolved(before, self.old), _resolved(after, self.new)
        return _type_within(before, after) if sent else _type_within(after, before)


def _resolved(schema, document):
    return document["components"]["schemas"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def _type_within(inner, outer):
    kinds = inner.get("type"), outer.get("type")
    return kinds[1] is None or kinds[0] == kinds[1] or kinds == ("integer", "number")


def _outside(inner, outer):
    """Yield each way in which `inner` allows a value that `outer` does not."""
    allowed = [side.get("enum", [side["const"]] if "const" in side else None) for side in (inner, outer)]
    if allowed[1] is not None and (allowed[0] is None or any(value not in allowed[1] for value in allowed[0])):
        yield "has other choices"
    for keyword in ("pattern", "format", "multipleOf"):
        if keyword in outer and inner.get(keyword) != outer[keyword]:
            yield f"has another {keyword}"
    for sign, closed, opened in (
        (1, "maximum", "exclusiveMaximum"),
        (-1, "minimum", "exclusiveMinimum"),
        (1, "maxItems", None),
        (-1, "minItems", None),
        (1, "maxLength", None),
        (-1, "minLength", None),
    ):
        reach = [
            (sign * side[opened], 0) if opened in side else (sign * side.get(closed, sign * math.inf), 1)
            for side in (inner, outer)
        ]
        if reach[0] > reach[1]:
            yield f"has another {closed}"
    if outer.get("additionalProperties") is False and inner.get("additionalProperties") is not False:
        yield "has another rule for unknown fields"
