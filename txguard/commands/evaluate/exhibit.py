"""What a lab expects of an exposure exhibit beside the figures. Only the page shows it."""

import math
from collections.abc import Iterator

from guard.budgets import applied
from guard.device import DEFAULT, Device
from guard.evaluation import Evaluation, Sum
from guard.rules import LIMIT, RULES, Rule
from guard.rules.base import PORTABLE_CM
from guard.rules.fields import DensityRule
from txguard.commands.evaluate.grids import outcome, quantity, ratio_text, rounded
from txguard.commands.shared.appendix import source_rows
from txguard.render.view import Abridged, Block, Detail, Formula, Grid, Section

_IDENTITY = {
    "applicant": "Applicant",
    "product": "Product",
    "model": "Model",
    "fcc_id": "FCC ID",
    "ic_number": "IC number",
    "author": "Author",
    "date": "Date",
}
_REGULATORS = {"fcc": "the FCC", "ised": "ISED Canada"}
_BANDS_OF_15_247_MHZ = ((902, 928), (2400, 2483.5), (5725, 5850))


def opening(evaluation: Evaluation) -> list[Section]:
    """Who and what the exhibit is for, its results in one table, and how they were reached."""
    device = evaluation.device
    filing = {"product": device.name, **device.filing}
    identity = [[label, filing[key]] for key, label in _IDENTITY.items() if key in filing]
    rows = []
    for name, rule in applied(device).rules.items():
        worst = evaluation.rules[name][evaluation.worst_state(name)]
        result = [ratio_text(worst.ratio), outcome(rule, worst.ratio)] if worst.modes else ["-", "No mode"]
        rows.append([f"{rule.title} ({name})" if rule.title else name, rule.clause, *result])
    return [
        Section("Identification", [Grid([], identity + source_rows(device), (0, 1))], page_only=True),
        Section("Summary", [Grid(["Rule", "Clause", "Worst ratio", "Result"], rows, (0, 1))], page_only=True),
        Section("Method", list(_method(device)), page_only=True),
    ]


def _fcc_category(device: Device) -> Iterator[str]:
    distances_cm = [mode.distance_cm for modes in applied(device).modes for mode in modes if mode.distance_cm]
    if distances_cm and any(name.startswith("fcc-") and name not in device.limits for name in device.rules):
        yield (
            "The device is used at least 20 cm from the body, so it is a mobile device (47 CFR 2.1091)."
            if min(distances_cm) >= PORTABLE_CM
            else "The device is used within 20 cm of the body, so it is a portable device (47 CFR 2.1093)."
        )
        bands_mhz = (mode.band_mhz for mode in device.modes)
        if any(own[0] <= high and low <= own[1] for own in bands_mhz for low, high in _BANDS_OF_15_247_MHZ):
            yield (
                "For a radio that is certified under 47 CFR 15.247, paragraph (i) of that section requires "
                "that the public is not exposed beyond the FCC's limits."
            )


def _method(device: Device) -> Iterator[Block]:
    yield from _fcc_category(device)
    has_duty = any(mode.duty_cycle < 1 for mode in device.modes)
    yield (
        "Powers, tune-up tolerances and antenna gains are as the applicant declares them in the device file. "
        "Every mode is taken at its maximum power, tolerance included, "
        f"{'at its duty cycle' if has_duty else 'sending without pause'}, and at the frequency in its band "
        "where the limit is lowest. The ratios of radios that can send together are summed, and a sum of at "
        "most 1 complies. Safe distances are rounded up, and gains and duty cycles down."
    )
    cable = " / L" if any(mode.cable_loss_db for mode in device.modes) else ""
    mean = " × D" if has_duty else ""
    yield Formula(f"EIRP = P × G{cable};  ERP = EIRP − 2.15 dB")
    if uses_field(device):
        yield Formula(f"S = EIRP{mean} / (4π R²) = E² / 377 Ω;  E = √(30 × EIRP{mean}) / R;  H = E / 377 Ω")
    yield " ".join(
        [
            "P is the conducted power and G the numeric gain.",
            *(["L is the cable's loss, as a factor."] if cable else []),
            *(["D is the duty cycle, which multiplies every power that a rule averages."] if mean else []),
            *(["R is the distance. For E, EIRP is in W and R in m."] if uses_field(device) else []),
        ]
    )


def uses_field(device: Device) -> bool:
    return any(rule.falloff != "none" and not rule.rounds for rule in applied(device).rules.values())


def together(device: Device) -> Iterator[Detail]:
    """Which transmissions the sums take as simultaneous."""
    if len(device.modes) > len(device.radios):
        yield Detail("A mode is named radio/mode. The modes of one radio never send at the same time.")
    groups = "; ".join(dict.fromkeys(" and ".join(group) for group in device.exclusive))
    if groups:
        yield Detail(f"These radios never send at the same time: {groups}. All others can.")
    elif len(device.radios) > 1:
        yield Detail("All radios can send at the same time.")


def about(rule: Rule) -> Iterator[Block]:
    """The rule as its regulator states it."""
    evidence = "; ".join(filter(None, (rule.evidence, rule.caveat)))
    yield Detail(f"Averaging time: {rule.windows}. Checked against: {evidence}.")
    yield from map(Formula, rule.formula.split(". "))
    if table := rule.table():
        yield _limits(table, f"The limits of {rule.name}")
    if rule.name == "fcc-mpe-general":  # a filing quotes both halves of Table 1
        other = RULES["fcc-mpe-occupational"]
        yield _limits(
            other.table(), f"For comparison, the occupational (controlled) limits, over {other.windows}"
        )
    if rule.name.startswith("fcc-mpe-"):
        yield Detail("Under 30 MHz, the limit on S is the plane-wave equivalent power density.")


def _limits(table: list[list[str]], caption: str) -> Abridged:
    return Abridged(None, lambda: Grid(table[0], table[1:], tuple(range(len(table[0])))), caption)


def written_out(total: Sum, rule: Rule) -> Formula:
    """Such as "a + b = 1 mW / 10 mW + 2 mW / 10 mW = 0.1000 + 0.2000 = 0.3000 ≤ 1"."""
    fractions = [f"{quantity(p.value, p.unit)} / {quantity(p.limit, p.unit)}" for p in total.parts]
    steps = [" + ".join(part.mode.key for part in total.parts), " + ".join(fractions)]
    if len(total.parts) > 1:
        steps.append(" + ".join(ratio_text(part.value / part.limit) for part in total.parts))
    text = " = ".join(filter(None, [*steps, ratio_text(total.ratio)]))
    name = f"{total.name}: " if total.name else ""
    return Formula(f"{name}{text} {'≤' if total.ratio <= LIMIT else '>'} 1. {outcome(rule, total.ratio)}.")


def separation_cm(evaluation: Evaluation) -> float | None:
    """What the user's manual must ask for. None if no rule has a distance, or if none makes it comply."""
    rules, needed_cm = applied(evaluation.device).rules, []
    for name, states in evaluation.rules.items():
        rule, result = rules[name], states[DEFAULT]
        if rule.is_exposure and rule.falloff == "none" and not result.compliant:
            return None
        if rule.falloff == "none" or not result.modes:
            continue
        if all(state.compliant for state in states.values()):
            needed_cm += [rule.distance_cm(alone.mode) for alone in result.modes.values()]
        elif result.safe_distance_cm is None:
            return None
        else:
            at_cm = (rule.distance_cm(alone.mode) for alone in result.modes.values())
            needed_cm += [math.ceil(result.safe_distance_cm - 1e-8), *at_cm]
        if isinstance(rule, DensityRule) and not rule.portable_is_checked:
            needed_cm.append(PORTABLE_CM)  # any closer, power density proves nothing
    return max(needed_cm, default=None)


def statement(evaluation: Evaluation) -> list[Section]:
    """The separation statement. There is none for a device that is only held to limits on airtime."""
    rules = [rule for rule in applied(evaluation.device).rules.values() if rule.is_exposure]
    blocks = list(_statement(evaluation, rules)) if rules else []
    return [Section("Statement for the user's manual", blocks, page_only=True)] if blocks else []


def _statement(evaluation: Evaluation, rules: list[Rule]) -> Iterator[Block]:
    device, distance_cm = evaluation.device, separation_cm(evaluation)
    holds = all(result.compliant for rule in rules for result in evaluation.rules[rule.name].values())
    if distance_cm is None:
        if not holds:
            yield "No statement can be made, as distance alone does not bring the device within every rule."
        elif all(rule.is_exemption for rule in rules):
            yield "The result holds at any distance, so the manual need not ask for a separation."
        else:
            yield "The manual must ask for the separation at which each plimit_dbm was measured."
        return
    text_cm = f"{float(rounded(distance_cm, up=True)):g}"
    evaluated_cm = {mode.distance_cm for modes in applied(device).modes for mode in modes if mode.distance_cm}
    if not holds:
        yield (
            "As evaluated, the device does not meet every rule. With no guard, this statement holds only if "
            f"it is never used closer than {text_cm} cm, in any state:"
        )
    elif distance_cm > max(evaluated_cm):
        yield "Power density shows compliance only from 20 cm outward, so the statement asks for that:"
    names = [name for prefix, name in _REGULATORS.items() if any(r.name.startswith(prefix) for r in rules)]
    whose = f" of {' and '.join(names)}" if names else ""
    yield Formula(
        f"To maintain compliance with the RF exposure requirements{whose}, install and operate this "
        f"equipment with at least {text_cm} cm between its antennas and any person. Use only antennas with "
        "no more than the approved gain, and do not operate it beside any other transmitter.",
        is_quote=True,
    )
    if _REGULATORS["ised"] in names:
        yield Formula(
            "Pour respecter les exigences en matière d'exposition aux radiofréquences, installez et utilisez "
            f"cet appareil à au moins {text_cm.replace('.', ',')} cm de toute personne. N'utilisez que des "
            "antennes dont le gain ne dépasse pas le gain approuvé, "
            "et ne l'utilisez pas près d'un autre émetteur.",
            is_quote=True,
        )
    for state in device.states.values():
        if holds and state.distance_cm:
            yield f"In the state {state.name}, the device was evaluated at {state.distance_cm:g} cm."
