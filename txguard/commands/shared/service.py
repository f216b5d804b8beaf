"""The second verdict, on whether the product works."""

from collections.abc import Mapping
from dataclasses import replace

from guard import Device
from guard.budgets import brief_list
from sim.service import MAX_STARVED_S, Service, all_work
from sim.tally import Counts
from txguard.commands.shared.exposure import with_starvation
from txguard.render.view import View

_NAMED_RADIOS = 3
_UNJUDGED = Service(None, None, None)


def with_service(
    view: View, device: Device, counts: Mapping[str, Counts], services: Mapping[str, Service], must_work: bool
) -> View:
    """For a view of one run, whose JSON has `radios`. With no scenario, only starvation can be told."""
    assert view.verdict
    if not services:
        view = replace(view, verdict=with_starvation(view.verdict, device, counts))
    if idle := [radio for radio, service in services.items() if service.works is None]:
        note = f"Not judged on whether it works, for want of anything to deliver: {brief_list(idle)}."
        view = replace(view, notes=[*view.notes, note])
    radios = {r: own | services.get(r, _UNJUDGED)._asdict() for r, own in view.figures["radios"].items()}
    view = replace(view, figures={**view.figures, "radios": radios})
    return with_works(view, *service_verdict(services, counts), must_work)


def service_verdict(services: Mapping[str, Service], counts: Mapping[str, Counts]) -> tuple[bool | None, str]:
    """Whether the product works, and what mars it, if anything."""
    works = all_work(service.works for service in services.values())
    if failing := {radio: service for radio, service in services.items() if service.works is False}:
        faults = [f"{radio} {service.why or 'fails'}." for radio, service in failing.items()]
        if others := list(failing)[_NAMED_RADIOS:]:
            faults[_NAMED_RADIOS:] = [f"Nor does {brief_list(others)}."]
        first = next(iter(failing.values()))
        if first.would_help:
            faults.append(f"It would work with {', or with '.join(first.would_help)}.")
        elif first.floor_fits is not None:  # so remedies were tried
            faults.append("No floor, reserve, lighter load or shorter path was found to help.")
        return works, " ".join(["DOES NOT WORK:", *faults])
    if starved := [radio for radio in services if counts[radio].longest_starved_s > MAX_STARVED_S]:
        longest_s = max(counts[radio].longest_starved_s for radio in starved)
        return works, f"STARVED: {brief_list(starved)} had to wait for up to {longest_s:,} s."
    return works, ""


def with_works(view: View, works: bool | None, flaw: str, must_work: bool) -> View:
    """The view with `works` in its JSON and its verdict. A `flaw` marks the verdict."""
    verdict = view.verdict
    assert verdict
    if must_work and works is None:
        flaw += " NOT SHOWN TO WORK: --must-work needs a scenario with something to deliver."
    said = filter(None, [verdict.text, "The product works." if works else "", flaw.strip()])
    verdict = verdict._replace(
        text=" ".join(said),
        marked=verdict.marked or bool(flaw),
        met=verdict.met and bool(works or not must_work),
    )
    return replace(view, figures={**view.figures, "works": works}, verdict=verdict)
