"""The base of every group of settings."""

import os
import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """An immutable group of settings that refuses keys it does not know.

    Examples:
        >>> class Fees(Section):
        ...     policy_fee: float = 25.0
        >>> Fees(policy_fee=30).policy_fee
        30.0
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def is_uri(location: str) -> bool:
    """Tell a place in remote or special storage from a plain path.

    Args:
        location: A path or URI, as written in the settings.

    Returns:
        Whether it starts with a scheme.

    Examples:
        >>> is_uri("s3://motor/raw"), is_uri("data/raw")
        (True, False)
    """
    return "://" in location or location.startswith(("dbfs:/", "file:/"))


def _variable(found: re.Match[str]) -> str:
    if not (value := os.environ.get(found[1])):
        raise ValueError(f"the environment variable {found[1]} is not set. Set it, or write the path out.")
    # A relative value was meant from the shell's folder, not from the settings file's.
    return str(Path(value).resolve()) if found.start() == 0 and Path(value).exists() else value


def anchor(location: str, info: ValidationInfo) -> str:
    """Fill in `${VARIABLE}`s, and make a relative path absolute, starting at the settings file's folder."""
    location = re.sub(r"\$\{(\w+)\}", _variable, location)
    if is_uri(location):
        return location
    folder = (info.context or {}).get("folder", Path.cwd())
    if os.name != "nt" and re.search(r"^[A-Za-z]:|\\", location) and not os.path.lexists(folder / location):
        raise ValueError(
            f"'{location}' is a Windows path, which means nothing on this system. "
            "Give the place as this machine sees it, with / between folders."
        )
    return str((folder / Path(location).expanduser()).resolve())


Location = Annotated[str, AfterValidator(anchor)]
"""A file, folder, glob or URI."""
