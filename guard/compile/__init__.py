"""From a device to the constants that the guard reads: plans of its budgets, floors that fit, and wear."""
