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
KERNEL_FILES = [SOURCES / "kernel.c", HERE / "world.c", HERE / "lemmas.h", HERE / "kernel_contracts.h"]

# Z3 stops after a number of steps, and not of seconds, so a busy machine gives the same result.
STEPS = 20_000_000
SMOKE_STEPS = 400_000
Z3 = "z3 -smt2 -st auto_config=false smt.mbqi=false"
PROVERS = {
    "linear": f"{Z3} smt.array.extensional=false smt.arith.solver=2 smt.arith.nl=false smt.case_split=3 "
    "smt.qi.eager_threshold=50",
    "nonlinear": f"{Z3} smt.macro_finder=true",
}
# Only these need to know what a product or a quotient is.
COMMON = (
    "product,times_zero,quotient,products_rise_in_one,products_differ,quotients_fit,products_step,"
    "product_within,bits_add_up"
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
SMOKE = (
    "-wp-smoke-tests -wp-no-smoke-dead-call -wp-smoke-timeout 600 "
    "-wp-prop=-@requires,-@ensures,-@assigns,-@invariant,-@variant,-@assert,-rte"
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


def run(proof: str, prover: str, *options: str, steps: int = STEPS, sources: Path = SOURCES) -> Outcome:
    command = ["frama-c", f"-cpp-extra-args=-I'{sources}'", str(HERE / proof), *OPTIONS.split()]
    command += ["-wp-prover", prover, "-wp-steps", str(steps), *options]
    done = subprocess.run(command, capture_output=True, text=True)
    # Frama-C exits with 0 when goals fail, so they are counted.
    counts = re.search(r"Proved goals: +(\d+) / (\d+)", done.stdout)
    lines = (done.stdout + done.stderr).splitlines()
    log = "\n".join(line for line in lines if not re.search(r": Valid|^\[rte|Passed|Computing", line))
    if done.returncode or not counts:
        return Outcome(0, 0, log)
    return Outcome(int(counts[1]), int(counts[2]), log)


def report(what: str, outcome: Outcome) -> bool:
    passes = 0 < outcome.proved == outcome.goals
    print(
        f"{what}: {outcome.proved} of {outcome.goals}",
        *([] if passes else [outcome.log]),
        sep="\n",
        flush=True,
    )
    return passes


def prove(proof: str, prover: str, *selection: str) -> bool:
    return report(f"{proof}, {prover} goals proved", run(proof, prover, *selection))


def smoke(proof: str, sources: Path = SOURCES, *selection: str) -> Outcome:
    """A smoke test fails if `false` can be proved at its place, where anything else could be proved too."""
    return run(proof, "linear", *SMOKE.split(), *selection, steps=SMOKE_STEPS, sources=sources)


def planted(name: str, right: str, wrong: str, folder: Path) -> Path:
    sources = Path(tempfile.mkdtemp(dir=folder))
    shutil.copytree(SOURCES, sources, dirs_exist_ok=True)
    text = (sources / name).read_text()
    if text.count(right) != 1:
        raise SystemExit(f"{name} should hold this once, for a fault to be planted: {right}")
    (sources / name).write_text(text.replace(right, wrong))
    return sources


def report_fault(story: str, outcome: Outcome) -> bool:
    print(f"{'caught' if outcome.proved < outcome.goals else 'NOT CAUGHT'}: {story}", flush=True)
    return outcome.proved < outcome.goals


def is_caught(name: str, fault: Fault, folder: Path) -> bool:
    sources = planted(name, fault.right, fault.wrong, folder)
    selection = "-wp-fct", fault.function, "-wp-prop", fault.goal
    return report_fault(fault.story, run(PROOF_OF[name], "linear", *selection, sources=sources))


def smoke_is_seen(folder: Path) -> bool:
    sources = planted("kernel.c", "//@ STEP_close", "//@ admit kernel->open < 0;", folder)
    return report_fault("a false assumption", smoke("world.c", sources, "-wp-fct", "txg_kernel_close"))


def prove_all(folder: Path) -> bool:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [pool.submit(prove, proof, "linear", "-wp-skip-fct", NONLINEAR[proof]) for proof in NONLINEAR]
        jobs += [pool.submit(prove, proof, "nonlinear", "-wp-fct", NONLINEAR[proof]) for proof in NONLINEAR]
        jobs += [pool.submit(lambda p: report(f"{p}, smoke tests passed", smoke(p)), p) for p in NONLINEAR]
        jobs += [pool.submit(is_caught, name, fault, folder) for name in FAULTS for fault in FAULTS[name]]
        jobs.append(pool.submit(smoke_is_seen, folder))
    return all(job.result() for job in jobs)


def prove_some(function: str) -> bool:
    text = "".join(path.read_text() for path in KERNEL_FILES)
    proof = "world.c" if re.search(rf"(void|int64_t|uint32_t|bool) {function}\(", text) else "radio.c"
    prover = "nonlinear" if function in NONLINEAR[proof].split(",") else "linear"
    return prove(proof, prover, "-wp-fct", function)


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
