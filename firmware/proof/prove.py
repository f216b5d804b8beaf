"""Prove the kernel, the gate and the record, as docs/proof.md describes. Needs frama-c, why3 and z3.

With no argument it fails unless every goal is proved, no assumption contradicts another, and every planted
fault breaks the proof. Names of functions as arguments prove only those.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from faults import FAULTS, Fault

HERE = Path(__file__).resolve().parent
SOURCES = HERE.parent / "src"
PROOF_OF = {"kernel.c": "world.c", "gate.c": "radio.c"}

# Z3 stops after a number of steps, and not of seconds, so a busy machine gives the same result.
STEPS = 20_000_000
Z3 = "z3 -smt2 -st auto_config=false smt.mbqi=false"
PROVERS = {
    "linear": f"{Z3} smt.array.extensional=false smt.arith.solver=2 smt.arith.nl=false smt.case_split=3 "
    "smt.qi.eager_threshold=50",
    "nonlinear": f"{Z3} smt.macro_finder=true",
}
# Only these need to know what a product or a quotient is.
COMMON = (
    "product,times_zero,quotient,products_rise_in_one,products_differ,quotients_fit,products_step,product_within,bits_add_up"
)
NONLINEAR = {
    "world.c": f"{COMMON},gaps_are_products,place_in_us,rates_add_up,counted_is_held,levels_cover,"
    "cost_of_level,trickle,covering,bin_of,needed",
    "radio.c": f"{COMMON},bin_fits,scales_add_up,costs_add_up,times_add_up",
}
OPTIONS = (
    "-wp -wp-rte -rte-no-pointer-call -wp-model Typed+ref -wp-no-warn-memory-model -wp-par 1 -wp-cache none "
    "-wp-no-pruning -wp-no-ground -wp-no-parasite -wp-no-filter-init -wp-no-reduce -wp-timeout 600"
)


class Outcome(NamedTuple):
    proved: int
    goals: int
    log: str


def configure(folder: Path) -> None:
    """Tell Why3 of our two ways to run Z3."""
    data = subprocess.run(["why3", "--print-datadir"], capture_output=True, text=True, check=True).stdout
    driver = folder / "z3.drv"
    driver.write_text(f'import "{data.strip()}/drivers/smt-libv2.gen"\n{(HERE / "z3.drv").read_text()}')
    sections = (
        f'[prover]\nname = "{name}"\nversion = "1"\ndriver = "{driver}"\n'
        f'command = "{command} rlimit={STEPS} %f"\ncommand_steps = "{command} rlimit=%S %f"\n'
        for name, command in PROVERS.items()
    )
    (folder / "why3.conf").write_text("\n".join(["[main]\nmagic = 14\n", *sections]))
    os.environ.update(WHY3CONFIG=str(folder / "why3.conf"), OCAMLRUNPARAM="s=8M,o=400")


def run(proof: str, prover: str, *options: str, sources: Path = SOURCES) -> Outcome:
    command = ["frama-c", f"-cpp-extra-args=-I'{sources}'", str(HERE / proof), *OPTIONS.split(), "-wp-prover", prover]
    done = subprocess.run(
        [*command, "-wp-steps", str(STEPS), *options], capture_output=True, text=True
    )
    # Frama-C exits with 0 when goals fail, so they are counted.
    counts = re.search(r"Proved goals: +(\d+) / (\d+)", done.stdout)
    lines = (done.stdout + done.stderr).splitlines()
    log = "\n".join(line for line in lines if not re.search(r": Valid|^\[rte|Passed|Computing", line))
    return (
        Outcome(int(counts[1]), int(counts[2]), log) if counts and not done.returncode else Outcome(0, 0, log)
    )


def prove(proof: str, prover: str, *selection: str) -> bool:
    """A smoke test counts as a goal, and fails if `false` can be proved at its place."""
    proved, goals, log = run(
        proof, prover, *selection, "-wp-smoke-tests", "-wp-no-smoke-dead-call", "-wp-smoke-timeout", "600"
    )
    print(f"{proof}, {prover}: {proved} of {goals} goals", flush=True)
    if not 0 < proved == goals:
        print(log, flush=True)
    return 0 < proved == goals


def is_caught(name: str, fault: Fault, folder: Path) -> bool:
    sources = Path(tempfile.mkdtemp(dir=folder))
    shutil.copytree(SOURCES, sources, dirs_exist_ok=True)
    text = (sources / name).read_text()
    if text.count(fault.right) != 1:
        print(f"cannot plant: {fault.story}", flush=True)
        return False
    (sources / name).write_text(text.replace(fault.right, fault.wrong))
    selection = "-wp-fct", fault.function, "-wp-prop", fault.goal
    proved, goals, _ = run(PROOF_OF[name], "linear", *selection, sources=sources)
    print(f"{'caught' if proved < goals else 'NOT CAUGHT'}: {fault.story}", flush=True)
    return proved < goals


def prove_all(folder: Path) -> bool:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [
            pool.submit(prove, proof, "linear", "-wp-skip-fct", names) for proof, names in NONLINEAR.items()
        ]
        jobs += [
            pool.submit(prove, proof, "nonlinear", "-wp-fct", names) for proof, names in NONLINEAR.items()
        ]
        jobs += [pool.submit(is_caught, name, fault, folder) for name in FAULTS for fault in FAULTS[name]]
    return all(job.result() for job in jobs)


def prove_some(function: str) -> bool:
    text = "".join((path / name).read_text() for path, name in KERNEL_FILES)
    proof = "world.c" if re.search(rf"(void|int64_t|uint32_t|bool) {function}\(", text) else "radio.c"
    prover = "nonlinear" if function in NONLINEAR[proof].split(",") else "linear"
    return prove(proof, prover, "-wp-fct", function)


KERNEL_FILES = [(SOURCES, "kernel.c"), (HERE, "world.c"), (HERE, "lemmas.h"), (HERE, "kernel_contracts.h")]


def main(functions: list[str]) -> int:
    if missing := [tool for tool in ("frama-c", "why3", "z3") if not shutil.which(tool)]:
        sys.exit(f"{', '.join(missing)} not found. On Debian: apt install frama-c-base why3 z3")
    with tempfile.TemporaryDirectory() as folder:
        configure(Path(folder))
        is_proved = all([*map(prove_some, functions)]) if functions else prove_all(Path(folder))
    print("Proved." if is_proved else "NOT PROVED.")
    return not is_proved


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
