"""A run as JUnit XML: one case for the links, one for each rule, and one for each further witness."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from guard.audit import AuditResult
from guard.files.output import open_output
from guard.rules import LIMIT
from hil.link.transcript import Mismatch, Outdated
from hil.result import Result
from txguard.render.view import View

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")

_Case = tuple[str, str, str]  # name; "failure", "error", "skipped" or empty; message


def write_junit(path: Path, result: Result, view: View) -> None:
    assert view.verdict
    cases, verdict = list(_cases(result)), view.verdict
    has_error_case = result.error and not isinstance(result.error, Outdated)
    if not (verdict.proven or has_error_case):  # or else a run that shows nothing would be all green
        cases.append(("the limits are shown to be held", "failure", verdict.text))
    if not verdict.met:
        cases.append(("the product works", "failure", verdict.text))
    marks = " (on stubs)" * result.on_stubs + " (replay)" * result.replayed
    totals = {"tests": str(len(cases)), "time": f"{result.audit.end_s:.3f}"}
    for key, outcome in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        totals[key] = str(sum(case[1] == outcome for case in cases))
    root = Element("testsuites")
    suite = _add(root, "testsuite", {"name": f"txguard hil: {result.device.name}{marks}", **totals})
    properties = {"on_stubs": str(result.on_stubs).lower(), "virtual_time": str(result.virtual_time).lower()}
    properties |= {f"radio.{radio}": f"{b.driver}@{b.port} ({b.kind})" for radio, b in result.boards.items()}
    properties |= {"verdict": verdict.text, "conclusive": str(view.conclusive).lower()}
    listing = SubElement(suite, "properties")
    for key, value in (*properties.items(), *(("assumption", text) for text in view.assumptions)):
        _add(listing, "property", {"name": key, "value": value})
    classname = "txguard.hil.stubs" if result.on_stubs else "txguard.hil"
    for case_name, outcome, message in cases:
        case = _add(suite, "testcase", {"classname": classname, "name": case_name})
        if outcome:
            _add(case, outcome, {"message": message})
        elif message:
            SubElement(case, "system-out").text = _text(message)
    SubElement(suite, "system-out").text = _text("\n".join([*view.notes, *result.warnings]))
    indent(root)
    with open_output(path) as stream:
        stream.write(f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n')


def _cases(result: Result) -> Iterator[_Case]:
    name = "the run ends with every radio stopped"
    if result.replayed:
        differs = "skipped" if isinstance(result.error, Outdated) else "failure"
        outcome = differs if isinstance(result.error, Mismatch) else ""
        yield "the replay matches its transcript", outcome, str(result.error or "")
    elif result.error:
        yield name, "error", str(result.error)
    elif result.signal:
        yield name, "error", f"interrupted by signal {result.signal}"
    else:
        yield name, "", "\n".join(f"recovered at {at_s:.3f} s: {text}" for at_s, text in result.faults)
    yield from _rules("commanded", result.audit, result.started)
    if result.radiated:
        yield from _rules("stubs' records", result.radiated, result.started)
    if measured := result.measured:
        radios = ", ".join(measured.radios)
        yield from _rules(f"measured, {radios}", measured.audit, result.started)
        message = f"{measured.stray_samples} samples outside bursts; highest excess {measured.excess_db} dB"
        yield f"{radios} sent no more than was commanded", "" if measured.agrees else "failure", message


def _rules(witness: str, audit: AuditResult, started: bool) -> Iterator[_Case]:
    for rule, worst in audit.rules.items():
        name = f"{rule} holds ({witness})"
        if started:
            message = f"peak {worst.peak:.6f} of the limit at {worst.peak_at_s:.3f} s"
            yield name, "failure" if worst.peak > LIMIT else "", message
        else:
            yield name, "skipped", "the run did not start"


def _add(parent: Element, tag: str, attributes: Mapping[str, str]) -> Element:
    return SubElement(parent, tag, {key: _text(value) for key, value in attributes.items()})


def _text(text: str) -> str:
    return _NOT_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
