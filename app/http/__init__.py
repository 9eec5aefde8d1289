"""Routes, problem responses and the OpenAPI document."""
