"""What a study finds."""

from dataclasses import dataclass

from controller_app.planning.wording import Table


@dataclass(frozen=True)
class Claim:
    #: With the tolerance by which it is judged, which is fixed before the study is run.
    claim: str
    published: str
    measured: str
    holds: bool


@dataclass(frozen=True)
class Findings:
    claims: list[Claim]
    data: Table
