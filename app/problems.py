"""Problem documents (RFC 9457): the one form in which the service says no."""

from collections.abc import Sequence
from http import HTTPStatus

from pydantic import BaseModel, Field

from pricing.errors import FieldPath


class FieldError(BaseModel):
    pointer: str = Field(description="JSON pointer to the field in the request, or a parameter's name.")
    detail: str = Field(description="What is wrong with it.")


class Problem(BaseModel):
    type: str = Field(description="A URI that names this kind of problem.")
    title: str = Field(description="The status, in words.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="A stable name for the cause, such as `negative_hazard`.")
    detail: str = Field(description="What is wrong, and what to change.")
    errors: list[FieldError] = Field(description="The fields at fault, if any.")


class Refusal(Exception):
    def __init__(self, status: int, code: str, detail: str, errors: Sequence[FieldError] = ()) -> None:
        super().__init__(detail)
        self.problem = Problem(
            type=f"urn:credit-pricer:problem:{code}",
            title=HTTPStatus(status).phrase,
            status=status,
            code=code,
            detail=encodable(detail),
            errors=list(errors),
        )


def refuse_fields(code: str, faults: Sequence[tuple[FieldPath, str]]) -> Refusal:
    errors = [FieldError(pointer=pointer(path), detail=encodable(detail)) for path, detail in faults]
    summary = "; ".join(f"{error.pointer or 'the request'}: {error.detail}" for error in errors[:3])
    return Refusal(422, code, summary + ("; and more in `errors`" if len(errors) > 3 else ""), errors)


def internal_error() -> Refusal:
    return Refusal(500, "internal_error", "The calculation failed unexpectedly. The server's log has the cause.")


def pointer(path: FieldPath) -> str:
    return encodable("".join("/" + str(step)[:80].replace("~", "~0").replace("/", "~1") for step in path))


def encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot carry back."""
    return text.encode(errors="replace").decode()
