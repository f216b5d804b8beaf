"""The rules by name. A new rule is a `Rule` added here; the core, the audit and the evaluation follow."""

from guard.device import Device
from guard.rules import exclusion, exemptions, fields, sar, srd
from guard.rules.base import LIMIT, Envelope, Rule, Term
from guard.rules.own import OwnRule

__all__ = ["LIMIT", "RULES", "Envelope", "Rule", "Term", "rule_of"]

RULES: dict[str, Rule] = {
    rule.name: rule for rule in (*fields.RULES, *exemptions.RULES, *exclusion.RULES, *sar.RULES, *srd.RULES)
}


def rule_of(device: Device, name: str) -> Rule:
    """One of `device.rules`: a rule of the law, or a limit that the device states itself."""
    return OwnRule.of(name, device.limits[name]) if name in device.limits else RULES[name]
