"""Generated devices, written as tables in many layouts and with slips, never pass for less than they are."""

import csv
import io
import math
import random
from collections import Counter
from dataclasses import dataclass

import openpyxl
import pytest

from guard.errors import InputError
from guard.evaluation import evaluate
from tests.support import FULL
from txguard.powertable import Options, import_table

TABLES = 6000 if FULL else 450
RADIOS = [
    [("WiFi 2.4G 802.11b", 2412, 2462), ("WiFi 2.4G 802.11n", 2412, 2462)],
    [("802.11a", 5180, 5240), ("802.11ac", 5745, 5825)],
    [("Bluetooth EDR", 2402, 2480), ("BLE", 2402, 2480)],
    [("LoRa", 902, 928)],
    [("Zigbee", 2405, 2480)],
    [("LTE Band 2", 1850, 1910), ("LTE Band 12", 699, 716), ("GSM850", 824, 849)],
    [("Telemetry", 433, 435)],
]
SLIPS = (
    "no power",
    "no gain",
    "no name",
    "no count",
    "no unit",
    "unknown column",
    "formula",
    "no duty",
    "blank count",
)
MARKS = ("give --chains", "not understood", "repeats the cell above", "text outside the table")


@dataclass
class Mode:
    radio: int
    name: str
    low_mhz: int
    high_mhz: int
    dbm: float  # nominal, of one chain, during a burst
    chains: int
    tolerance_db: float
    gain_dbi: float
    loss_db: float
    duty: float

    @property
    def total_dbm(self):
        return self.dbm + 10 * math.log10(self.chains)

    @property
    def eirp_dbm(self):
        return self.total_dbm + self.tolerance_db + self.gain_dbi - self.loss_db

    @property
    def limit(self):
        """47 CFR 1.1310, general population, in mW/cm2."""
        return min(self.low_mhz / 1500, 1)

    def density(self, cm):
        return self.duty * 10 ** (self.eirp_dbm / 10) / (4 * math.pi * cm**2)


def truth(modes, cm):
    radios = {mode.radio for mode in modes}
    return sum(max(m.density(cm) / m.limit for m in modes if m.radio == radio) for radio in radios)


def device(rng):
    def either(plain, others):
        options = others if rng.random() < 0.4 else [plain]
        return lambda: rng.choice(options)

    chains, tolerance_db = either(1, [1, 2, 3, 4]), either(0, [0.5, 1, 2])
    loss_db, duty = either(0, [0, 0.5, 2]), either(1, [1, 0.5, 0.125, 0.01])
    return [
        Mode(radio, *row, rng.randint(0, 300) / 10, chains(), tolerance_db(), gain_dbi, loss_db(), duty())
        for radio in rng.sample(range(len(RADIOS)), rng.randint(1, 3))
        for gain_dbi in [rng.randint(-30, 90) / 10]
        for row in RADIOS[radio][: rng.randint(1, 3)]
    ]


def columns_of(modes, cm, rng):
    """Each as its kind, its heading, its unit and its cells."""
    columns = []

    def add(kind, headings, unit, of):
        cells = [of(mode) for mode in modes]
        texts = [cell if isinstance(cell, str) else f"{cell:.6g}" for cell in cells]
        columns.append([kind, rng.choice(headings), unit, texts])

    def add_power(headings, dbm):
        unit, convert = rng.choice(
            [
                ("dBm", lambda x: x),
                ("mW", lambda x: 10 ** (x / 10)),
                ("", lambda x: f"{x:.3f} dBm ({10 ** (x / 10):.4f} mW)"),
            ]
        )
        add("power", headings, unit, lambda m: "-" if dbm(m) is None else convert(dbm(m)))

    def any_has(key, plain):
        return any(getattr(mode, key) != plain for mode in modes)

    add("name", ["Mode", "Technology", "Operating mode"], "", lambda m: m.name)
    add("band", ["Frequency", "Frequency range"], "MHz", lambda m: f"{m.low_mhz}-{m.high_mhz}")
    form = rng.choice(["total", "each", "unsaid", "columns", "average", "eirp", "erp", "field"])
    if form == "total":
        add_power(["Total power", "Output power", "Max conducted power"], lambda m: m.total_dbm)
    elif form == "average":
        add_power(["Time-averaged power", "Average power"], lambda m: m.total_dbm + 10 * math.log10(m.duty))
    elif form == "columns":
        word = rng.choice(["Chain {} power", "Ant {} output", "Power port {}"])
        for chain in range(max(mode.chains for mode in modes)):
            add_power([word.format(chain)], lambda m, chain=chain: m.dbm if chain < m.chains else None)
    elif form in ("each", "unsaid"):
        add_power(
            ["Power per chain", "Power, each antenna"] if form == "each" else ["Power"], lambda m: m.dbm
        )
        count = rng.choice(["{}", "{0}x{0}", "{}TX"])
        add(f"count of {form}", ["Number of chains", "Chains", "NTX"], "", lambda m: count.format(m.chains))
    elif form == "eirp":
        add_power(["EIRP", "Radiated power", "Max. e.i.r.p."], lambda m: m.eirp_dbm - m.tolerance_db)
    elif form == "erp":
        add_power(["ERP", "Effective radiated power"], lambda m: m.eirp_dbm - m.tolerance_db - 2.15)
    else:
        at_3m_db = 104.7712 - 20 * math.log10(3)
        add("power", ["Field strength at 3 m"], "dBuV/m", lambda m: m.eirp_dbm - m.tolerance_db + at_3m_db)
    if any_has("tolerance_db", 0):
        add("tolerance", ["Tolerance", "Tune-up tolerance"], "dB", lambda m: f"±{m.tolerance_db}")
    if any_has("duty", 1):
        unit, convert = rng.choice([("%", lambda d: 100 * d), ("", lambda d: d), ("", lambda d: f"{d:.1%}")])
        add(f"duty of {form}", ["Duty cycle", "Duty factor"], unit, lambda m: convert(m.duty))
    if any_has("loss_db", 0):
        add("loss", ["Cable loss", "Feeder loss"], "dB", lambda m: m.loss_db)
    unit, convert = rng.choice(
        [("dBi", float), ("dBd", lambda x: x - 2.15), ("numeric", lambda x: 10 ** (x / 10))]
    )
    add("gain", ["Antenna gain", "Gain", "Peak gain"], unit, lambda m: convert(m.gain_dbi))
    unit, per_cm = rng.choice([("cm", 1), ("m", 0.01), ("mm", 10)])
    add("distance", ["Distance", "Separation"], unit, lambda m: cm * per_cm)
    results = [
        ("Power density", "mW/cm2", lambda m: m.density(cm)),
        ("E-field", "V/m", lambda m: math.sqrt(3770 * m.density(cm))),
        ("Limit", "mW/cm2", lambda m: m.limit),
        ("Safe distance", "cm", lambda m: cm * math.sqrt(m.density(cm) / m.limit)),
        ("Max allowed gain", "dBi", lambda m: m.gain_dbi + 10 * math.log10(m.limit / m.density(cm))),
    ]
    for heading, unit, of in rng.sample(results, rng.randint(0, 3)):
        add("result", [heading], unit, of)
    return columns


def slip_in(columns, slip, rng):
    """Only slips that leave a trace. No reader can see a count of chains that was never written."""

    def of(*kinds):
        return [column for column in columns if column[0] in kinds]

    row = rng.randrange(len(columns[0][3]))
    if slip in ("no power", "formula"):
        for column in of("power"):
            column[3][row] = rng.choice(["", "n/a", "TBD"]) if slip == "no power" else "=20+1"
    elif slip == "no gain":
        of("gain")[0][3][row] = ""
    elif slip == "no name":
        columns.remove(of("name")[0])
    elif slip == "no count":
        columns[:] = [column for column in columns if column[0] != "count of each"]
    elif slip == "blank count":
        for column in of("count of each", "count of unsaid", "tolerance"):
            if column[3][row] in column[3][:row] + column[3][row + 1 :]:
                column[3][row] = ""
    elif slip == "no unit":
        rng.choice(columns)[2] = ""
    elif slip == "no duty":
        for column in of("duty of total", "duty of each", "duty of eirp"):
            column[3][row] = ""
    else:
        raising = of("tolerance", "count of each", "count of unsaid", "gain", "power")
        rng.choice(raising)[1] = rng.choice(["Factor", "Extra", "Korrektur"])


def write(columns, folder, rng):
    layout = rng.choice(["plain", "two rows", "turned", "worksheet", "aligned", "markdown", "workbook"])
    first, *others = columns
    rng.shuffle(others)
    _, words, units, cells = zip(first, *others, strict=True)
    bracketed = [f"({unit})" if unit else "" for unit in units]
    header = [f"{word} {unit}".strip() for word, unit in zip(words, bracketed, strict=True)]
    body = list(zip(*cells, strict=True))
    rows = [header, *body]
    if layout in ("two rows", "aligned"):
        rows = [words, bracketed, *body]
    elif layout == "turned":
        rows = list(zip(*rows, strict=True))
    elif layout == "worksheet":
        rows = [line for mode in body for line in zip(words, mode, bracketed, strict=True)]
    path = folder / "table"
    if layout == "workbook":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row])
        book.save(path)
        return layout, path, rows
    if layout == "aligned":
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        align = rng.choice([str.ljust, str.center])
        text = "".join("".join(map(align, row, widths)) + "\n" for row in rows)
    elif layout == "markdown":
        text = "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *body])
    else:
        separator, stream = rng.choice(",;\t"), io.StringIO()
        csv.writer(stream, delimiter=separator).writerows(rows)
        text = stream.getvalue()
    path.write_text(rng.choice(["", "RF exposure\n\n"]) + text, encoding="utf-8")
    return layout, path, rows


def test_a_table_is_refused_or_marked_or_gives_no_less_than_the_truth(tmp_path):
    fates = Counter()
    for seed in range(TABLES):
        rng = random.Random(seed)
        modes, cm = device(rng), rng.choice([20, 25, 40])
        columns, slip = columns_of(modes, cm, rng), rng.choice(SLIPS) if seed % 3 else None
        if slip:
            slip_in(columns, slip, rng)
        layout, path, rows = write(columns, tmp_path, rng)
        story = "\n".join([f"seed {seed}, {layout}, {slip}", *map(" | ".join, rows)])
        try:
            imported = import_table(path, Options())
        except InputError as error:
            if not slip:
                pytest.fail(f"{story}\n{error}")
            fates["refused"] += 1
            continue
        ratio = evaluate(imported.device).rules["fcc-mpe-general"]["default"].ratio
        if slip and any(mark in " ".join(imported.device.warnings) for mark in MARKS):
            fates["marked"] += 1
            continue
        assert ratio >= truth(modes, cm) * 0.9995, story  # the cells have six digits, and some fewer
        assert slip or ratio <= truth(modes, cm) * 1.0005, story
        fates["read despite a slip" if slip else "exact"] += 1
    assert min(fates.values()) > TABLES / 10, fates
    assert len(fates) == 4
