"""What a file may call a switch, a link or a risk."""

import unicodedata
from typing import Annotated

from pydantic import AfterValidator, Field

from controller_app.network.names import clean_name


def checked_name(name: str) -> str:
    name = clean_name(name)
    if not name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError("a name needs letters, and may hold no control characters")
    return name


Name = Annotated[str, Field(max_length=500), AfterValidator(checked_name)]
