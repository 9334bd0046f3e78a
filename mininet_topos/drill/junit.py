"""A drill or a soak as JUnit XML."""

from collections import Counter
from collections.abc import Sequence
from xml.etree import ElementTree

from controller_app.errors import printable
from mininet_topos.drill.results import Result
from mininet_topos.drill.verdict import Verdict


def junit(suite: str, verdict: Verdict, results: Sequence[Result]) -> str:
    """A case is skipped unless it failed, or passed a drill that tested something."""
    kinds = {"failed": "failure", "passed": None if verdict.is_tested else "skipped"}
    tags = [kinds.get(result.verdict, "skipped") for result in results]
    counts = Counter(tags)
    totals = {"tests": str(len(results)), "failures": str(counts["failure"]), "errors": "0"}
    root = ElementTree.Element("testsuites", totals)
    # Jenkins's schema has `skipped` only for a single suite.
    totals |= {"skipped": str(counts["skipped"]), "name": printable(suite)}
    cases = ElementTree.SubElement(root, "testsuite", totals)
    for result, tag in zip(results, tags, strict=True):
        about = {"name": printable(result.name), "classname": printable(suite)}
        case = ElementTree.SubElement(cases, "testcase", about, time=f"{result.took_s:.3f}")
        if tag:
            said = ElementTree.SubElement(case, tag, message=printable(result.note))
            said.text = printable(result.command)
    ElementTree.SubElement(cases, "system-out").text = str(verdict)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode")
