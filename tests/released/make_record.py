"""Writes a release's record/ and stored/ from a checkout of it. It refuses any other code.

    mkdir ../old && git archive e730fb0 | tar -x -C ../old --exclude tests
    PYTHONPATH=../old:$PWD python -P -m tests.released.make_record e730fb0

given/ holds its inputs. To pin more, add to them or to the lists below.
"""

import contextlib
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from types import SimpleNamespace

import guard
from guard import FileStore, Guard, load_device
from tests.released import probes
from tests.released.probes import HERE, SECOND, STATES, SWEEP
from tests.sim.logs.capture import build
from txguard.cli import run

RELEASE = sys.argv[1]
RECORD, STORED = HERE / RELEASE / "record", HERE / RELEASE / "stored"
ROOT = Path(guard.__file__).parents[1]

COMMANDS = "simulate audit evaluate worst-case tune sweep export conform hil stub ports devices rules"
MANUAL_NAMES = {
    "hil.result": "Result",
    "hil.conform.qemu": "emulated",
    "sim.worstcase.attacks": "attacks_on run_attack",
    "sim.worstcase.baselines": "TokenBucket",
    "sim.worstcase.target": "Target",
    "sim.airtime.wifi": "dsss_us ofdm_us ht_us vht_us he_us ht_rate_mbps vht_rate_mbps he_rate_mbps "
    "ampdu_bytes DSSS_RATES_MBPS OFDM_RATES_MBPS MAX_PPDU_US",
    "sim.airtime.bluetooth": "br_edr_us le_us PACKET_TYPES LE_RATES_MBPS",
    "sim.airtime.srd": "lora_us lora_rate_bps fsk_us ieee802154_us IEEE802154_RATES_BPS",
}
RUNS = [
    "devices",
    "devices gateway",
    "rules",
    "ports",
    "evaluate node.toml",
    "evaluate tiny.toml --distance 40 --rule ised-mpe-general",
    "simulate node.toml --backoff static --reset-every 3s --seed 1 --duration 8s --log out.csv",
    "simulate node.toml --traffic bursty --duration 8s --backoff none",
    "simulate tiny.toml --traffic air.pcap --radio wifi --transmitter 02:00:00:00:00:0a --loop --duration 4s",
    "audit node.toml sent.csv",
    "audit node.toml meter.csv --samples --radio wifi --mode high --state near --offset-db 20 --max-gap 2s "
    "--time-column 1 --power-column 2 --time-unit s --unit dBm",
    "worst-case tiny.toml --compare --seed 1 --log out.csv",
    "tune tiny.toml --traffic saturated --out out.toml --duration 4s --rounds 0 --held-out 1 --jobs 1 "
    "--objective bytes --weight wifi=2 --require wifi.longest_outage_s=10",
    "sweep tiny.toml --traffic saturated --duration 2s --vary distance_cm=3:4:1 --seeds 2 --jobs 1 "
    "--out out.csv --plot out.svg --metric peak",
    *(f"export tiny.toml --format {name} --out out" for name in ("csv", "json", "c", "esp-idf", "nrf70")),
    *(
        f"export tiny.toml --format {name} --radio wifi --chains 2 --out out"
        for name in ("iw-rtw89", "iw-mt76")
    ),
    "export tiny.toml --format vectors --requests 20 --seed 1 --out out",
    "conform tiny.toml --baud 115200 --requests 30 --case saturation --case mixed-calls",
    "hil devkit.toml --duration 10s --bench faulty-stubs --log out.csv --junit out.xml --transcript out",
    "hil devkit.toml --duration 5s --port bt=dtm,levels_dbm=8/4/0@stub://dtm?model=library --store out",
    "hil devkit.toml --replay run.jsonl --meter meter.csv --meter-radio bt --meter-offset-db 3 "
    "--meter-start-s 0",
    "hil devkit.toml --duration 5s --port bt=dtm@stub://dtm?unplug=1",
    "stub dtm --model library --fault late=20ms --record out.csv --radio bt",
    "import table powers.csv --out out.toml --name Hub --gain-dbi 2 --table 1",
    "import capture air.pcap --radio wifi --mode low --out out.csv",
]
# Runs whose figures show that a stored file was read whole, and which figures.
READINGS = {
    "audit node.toml sent.csv": r"rules\.[^.]+\.peak|radios\.\w+\.(airtime_s|transmissions)",
    "simulate gateway.toml --traffic office.toml": r"radios\.\w+\.(airtime_s|(offered|delivered)_bytes)",
    "simulate gateway.toml --traffic bursty.toml --duration 20s --seed 1": r"radios\.\w+\.airtime_s",
    "simulate gateway.toml --traffic saturated.toml --duration 2s": r"radios\.\w+\.airtime_s",
    "hil devkit.toml --bench bench.toml --duration 5s": r"\w+\.\w+\.(driver|port|granted)",
    "hil devkit.toml --replay run.jsonl": r"rules\.[^.]+\.peak|radios\.\w+\.(airtime_s|granted)",
    "hil devkit --replay run.jsonl": r"rules\.[^.]+\.peak|radios\.\w+\.(airtime_s|granted)",
    "hil devkit --replay resumed.jsonl": r"rules\.[^.]+\.peak|radios\.\w+\.(airtime_s|granted)",
}

COMMANDS = [*COMMANDS.split(), "import table", "import capture"]
SWEEP_FAILED, MORE_STORED = 1, []

if RELEASE == SECOND:
    COMMANDS += ["validate", "import uplinks"]
    SWEEP_FAILED = 2
    MORE_STORED = [
        "hil devkit --duration 2s --meter stub://nrp --meter-log kept-meter.csv --transcript kept.jsonl",
        "import uplinks uplinks.txt --out kept-uplinks.csv",
        "import capture air.pcap --radio wifi --mode low --out kept-air.csv",
        "import table powers.csv --gain-dbi 2 --out kept-table.toml",
        "export tiny.toml --format vectors --requests 20 --seed 1 --out kept.vectors",
    ]
    # The first release's runs have their own record. These are of what the second added.
    RUNS = [
        "rules etsi-srd",
        "evaluate later.toml",
        "evaluate wearable",
        "simulate later.toml --reset-every 3s --duration 8s",
        "simulate gateway.toml --traffic bursty --duration 5s",
        "simulate eu868-node --traffic uplinks.txt",
        "audit later.toml sent.csv --timer steady",
        "audit eu868-node uplinks.txt --transmitter 0000000000000001",
        "audit node.toml meter.csv --samples --radio wifi --max-gap 2s --threshold-dbm -30",
        "worst-case tiny.toml",
        "validate tiny.toml --out pack --case drop --seed 1",
        "tune tiny.toml --traffic saturated --out out.toml --duration 4s --rounds 0 --held-out 1 --jobs 1 "
        "--spread-db 2 --loads 1 --fading-db 0 --allow-harm",
        "sweep tiny.toml --duration 2s --vary distance_cm=3,4 --jobs 1 --out out.csv --report out.html",
        "export later.toml --format c --prefix kit --out out",
        "export tiny.toml --format nrf7002 --out out",
        "conform tiny.toml --requests 30 --case mixed-calls",
        "hil devkit.toml --duration 2s --meter stub://nrp --meter-log out.csv",
        "import table powers.csv --out out.toml --gain-dbi 2",
        "import capture air.pcap --radio wifi --out out.csv",
        "import uplinks uplinks.txt --radio lora --out out.csv",
    ]
    READINGS |= dict.fromkeys(
        (
            "audit eu868-node uplinks.txt",
            "audit eu868-node.toml kept-uplinks.csv",
            "audit node.toml kept-air.csv",
            "audit devkit.toml kept-meter.csv --samples --radio bt --power-column 3",
            "hil devkit --replay kept.jsonl",
            "evaluate kept-table.toml --distance 100",
        ),
        r"rules\.[^.]+\.(peak|ratio)|radios\.\w+\.(airtime_s|transmissions|granted)",
    )


def cli(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run(list(words))
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        probes.lay_out(folder, RELEASE)
        yield


def write(name, record):
    (RECORD / f"{name}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n")


def store_files():
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    for path in ROOT.glob("configs/*/*.toml"):
        if path.parent.name != "benches":
            shutil.copy(path, STORED)
    with scratch():
        frames = [(20_000 * n, build.radiotap(6) + build.data(length=60)) for n in range(4)]
        frames.append((90_000, build.radiotap(6) + build.data(build.OTHER, length=40)))
        Path("air.pcap").write_bytes(build.pcap(frames))
        for name, radio, seconds in (
            ("gateway", "wifi2g4", 60),
            ("devkit", "bt", 120),
            ("node", "wifi", 1.2),
        ):
            device = load_device(name if name in STATES else f"{name}.toml")
            spender = Guard(device, store=FileStore(f"{name}.state"))
            power_dbm = device.radios[radio].first_mode.power_dbm
            spender.flush(round(probes.full_power_s(spender, radio, power_dbm, seconds) * 1e6))
        if RELEASE == SECOND:
            program = probes.build(cli, "node.toml", "more_calls.c", "firmware/txguard_flash.c")
            subprocess.run([program, "spend"], check=True)
        for status, command in (
            (0, "simulate node.toml --duration 3s --log sent.csv"),
            (0, "hil devkit --duration 4s --transcript run.jsonl"),
            (
                0,
                "hil devkit --duration 2s --store resumed.store --transcript resumed.jsonl",
            ),
            (3, "hil devkit --duration 3s --port bt=dtm@stub://dtm?unplug=1 --store left-on.store"),
            (SWEEP_FAILED, SWEEP.format("gateway", "sweep", "10,20,-1")),  # the failure keeps the journal
            *((0, command) for command in MORE_STORED),
        ):
            assert cli(*command.split()).status == status, command
        for pattern in (
            "*.pcap",
            "*.state",
            "sent.csv",
            "*.jsonl",
            "left-on.store",
            "left*.json",
            "*.journal",
            "kept*",
        ):
            for path in Path().glob(pattern):
                shutil.copy(path, STORED)


def flags(command):
    """A flag that takes a value ends in `=`."""
    listed = re.findall(r"^  (--[\w-]+)( \S)?", cli(*command.split(), "--help").out, re.M)
    return " ".join(flag + "=" * bool(value) for flag, value in listed if flag != "--help")


def names():
    found = [f"{module}:{name}" for module, listed in MANUAL_NAMES.items() for name in listed.split()]
    for path in sorted(path for top in probes.PACKAGES for path in (ROOT / top).rglob("__init__.py")):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        found += [f"{package}:{name}" for name in getattr(pkgutil.resolve_name(package), "__all__", ())]
    return {name: probes.describe(name) for name in sorted(found)}


def keys(command):
    with scratch():
        status, found = probes.run_json(cli, command)
    by_keys = {}
    for path, held in probes.key_paths({} if command == "ports" else found).items():
        fullest = sorted(key for key in held if not any(other.startswith(f"{key}:") for other in held))
        by_keys.setdefault(" | ".join(fullest), []).append(path)
    if command == "ports":  # what is plugged in differs from machine to machine
        by_keys = {"ports:list": ["."]}
    return {"status": status} | {" | ".join(paths): held for held, paths in by_keys.items() if held}


def device_values(name):
    found = probes.leaves(load_device(name))
    return [f"{path}={value}" for path, value in found if not path.startswith("source.")]


def contents():
    def reading(command, pattern):
        found = probes.leaves(probes.run_json(cli, command)[1])
        return {path: value for path, value in found if re.fullmatch(pattern, path)}

    devices = [*sorted(path.name for path in ROOT.glob("configs/devices/*.toml")), "node.toml"]
    devices += ["later.toml"] * (RELEASE == SECOND)
    swept = probes.run_json(cli, SWEEP.format("gateway", "fresh", "10,20"))[1]
    return {
        "devices": {name: "; ".join(device_values(name)) for name in devices},
        "readings": {command: reading(command, pattern) for command, pattern in READINGS.items()},
        "left_s": {name: probes.left_s(name, radio, f"{name}.state") for name, radio in STATES.items()},
        "sweep": [{key: row[key] for key in ("values", "peak", "delivered_bytes")} for row in swept["runs"]],
        "bundled": {
            kind: sorted(path.stem for path in ROOT.glob(f"configs/{kind}/*.toml"))
            for kind in ("devices", "scenarios", "benches")
        },
    }


def main():
    archive = subprocess.check_output(["git", "archive", RELEASE, *probes.PACKAGES], cwd=HERE.parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as released:
        for file in filter(tarfile.TarInfo.isfile, released):
            same = (ROOT / file.name).read_bytes() == released.extractfile(file).read()
            assert same, f"{ROOT} is not {RELEASE}: put a checkout of that first on PYTHONPATH"
    os.environ["PYTHONPATH"] = str(ROOT)
    RECORD.mkdir(parents=True, exist_ok=True)
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    blocks = re.findall(r"^```(?:python|c)\n.*?^```\n", "".join(map(Path.read_text, pages)), re.M | re.S)
    (RECORD / "manual.txt").write_text("\n".join(blocks))
    store_files()
    write("flags", {name: flags(name) for name in ["", *COMMANDS]})
    write("names", names())
    write("returned", probes.returned())
    write("keys", {command: keys(command) for command in RUNS})
    with scratch():
        write("contents", contents())
        for name in probes.C_PROGRAMS[RELEASE]:
            (RECORD / f"{name}.txt").write_text(probes.c_output(cli, RELEASE, name))


if __name__ == "__main__":
    main()
