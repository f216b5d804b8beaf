"""The exposure exhibit."""

from guard.evaluation import Evaluation
from guard.rules import RULES
from txguard.report.page import Block, Formula, Page, Section
from txguard.views import evaluation as exhibit

_METHOD: list[Block] = [
    "Every mode is taken at its maximum power, tune-up tolerance included, sending without pause, and at "
    "the frequency in its band where the limit is lowest. Ratios of radios that can send together are "
    "summed, and a sum of at most 1 complies. Safe distances are rounded up, and gains and duty cycles down.",
    Formula("EIRP = P × G;  ERP = EIRP − 2.15 dB;  S = EIRP / (4π R²)"),
    Formula("E = √(30 × EIRP) / R;  H = E / 377 Ω"),
    "P is the conducted power, G the numeric gain and R the distance. For E, EIRP is in W and R in m.",
]


def page(evaluation: Evaluation) -> Page:
    device = evaluation.device
    together = [f"Never on the air together: {', '.join(group)}." for group in device.exclusive]
    power: list[Block] = [
        exhibit.power_grid(list(device.modes)),
        "A radio sends in one mode at a time.",
        *together,
    ]
    sections = [Section("Method", _METHOD), Section("Power, with tolerance", power)]
    for name, fields in exhibit.field_grids(device).items():
        sections.append(Section(exhibit.heading("Far field", name), [fields]))
    for name, states in evaluation.rules.items():
        rule = RULES[name]
        evidence = "; ".join(filter(None, (rule.evidence, rule.caveat)))
        blocks: list[Block] = [
            f"{rule.clause}. Averaged over {rule.windows}. Evidence: {evidence}.",
            Formula(rule.formula),
        ]
        for state_name, result in states.items():
            blocks += [exhibit.modes_grid(result)] if result.modes else []
            sections.append(
                Section(exhibit.heading(name, state_name), [*blocks, exhibit.conclusion(name, result)])
            )
            blocks = []
    title = f"RF exposure evaluation of {device.name}"
    return Page(
        title, evaluation.compliant, exhibit.verdict_of(evaluation), [], evaluation.warnings, sections
    )
