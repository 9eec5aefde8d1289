"""The credit-pricer service."""

from importlib.metadata import version

VERSION = version("credit-pricer")
