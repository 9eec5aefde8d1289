"""Where the example requests are: in the package once it is installed, and beside it in a checkout."""

from pathlib import Path


def example_files(operation: str) -> dict[str, Path]:
    """Return the requests in examples/<operation>/, by name, with `basic` first."""
    package = Path(__file__).resolve().parent.parent
    root = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    files = sorted((root / operation).glob("*.json"), key=lambda file: (file.stem != "basic", file.stem))
    return {file.stem: file for file in files}
