"""A project's address: its slug, followed by a randomization's name unless that is the main one."""

from django.urls.converters import SlugConverter

MAIN = "main"
"""The name of the randomization that every project has."""
NAME_PATTERN = "[a-z][a-z0-9_]*"
LONGEST_NAME = 40
NAME_RULE = f"a small letter, then small letters, digits or _, {LONGEST_NAME} at most"
_BETWEEN = "/randomizations/"


class AddressConverter(SlugConverter):
    regex = f"{SlugConverter.regex}(?:{_BETWEEN}{NAME_PATTERN})?"


def join_address(slug: str, randomization: str) -> str:
    return slug if randomization == MAIN else f"{slug}{_BETWEEN}{randomization}"


def split_address(address: str) -> tuple[str, str]:
    slug, _, randomization = address.partition(_BETWEEN)
    return slug, randomization or MAIN


def titled(title: str, randomization: str) -> str:
    return title if randomization == MAIN else f"{title} ({randomization})"
