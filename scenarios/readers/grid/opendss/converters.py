"""OpenDSS's loads, generators, solar plants and storage, as the twin's loads and devices."""

import math
from collections.abc import Sequence

import numpy as np

from scenarios.equipment import Machine, StaticGenerator, Storage
from scenarios.readers.grid.opendss.survey import Converter

Unit = StaticGenerator | Machine | Storage

_ZIP_BY_MODEL = {2: (1, 0, 1, 0), 3: (0, 0, 1, 0), 5: (0, 1, 0, 1), 7: (0, 0, 1, 0)}
"""As `Bus.zip_shares`, by OpenDSS's number for the model. Those that are missing keep their power."""
_EXPONENTIAL, _ZIPV = 4, 8
_HOLDS_VOLTAGE = 3


def nominal_kva(load: Converter) -> complex:
    return complex(load.numbers["kw"], load.numbers["kvar"])


def is_load(converter: Converter) -> bool:
    """One that feeds in is a static generator."""
    return converter.name.startswith("load.") and converter.numbers["kw"] >= 0


def zip_shares(loads: Sequence[Converter]) -> tuple[float, float, float, float] | None:
    """Return the shares with which the balanced equivalent of a bus's loads follows the voltage."""
    if not loads:
        return None
    weights = np.repeat([[each.numbers["kw"], each.numbers["kvar"]] for each in loads], 2, axis=1)
    parts, totals = (weights * [_shares(each) for each in loads]).sum(axis=0), weights.sum(axis=0)
    z_p, i_p, z_q, i_q = np.divide(parts, totals, out=np.zeros(4), where=np.abs(totals) > 1e-9).tolist()
    return (z_p, i_p, z_q, i_q) if z_p or i_p or z_q or i_q else None


def unit(converter: Converter) -> Unit | None:
    """Return the device that it becomes, at the power that it has in the intact feeder. None if it has no rating."""
    name, bus, numbers = converter.name.replace(".", ":", 1), converter.bus, converter.numbers
    kw, kvar = (
        (0.0, 0.0) if converter.idle else (-_round(converter.solved_kva.real), -_round(converter.solved_kva.imag))
    )
    match name.partition(":")[0]:
        case "generator":
            most_kw = max(numbers["kw"], kw)
            if numbers["model"] == _HOLDS_VOLTAGE and 0.5 <= numbers["vpu"] <= 1.5:
                return Machine(name, bus, max(kw, 0.0), 0.0, most_kw, numbers["maxkvar"], vm_pu=numbers["vpu"])
            return Machine(name, bus, max(kw, 0.0), 0.0, most_kw, _most_kvar(numbers["kva"], most_kw, kvar), kvar)
        case "storage":
            return _storage(name, converter, kw, kvar)
        case "pvsystem":
            most_kw = max(min(numbers["pmpp"], numbers["kva"]), kw)
        case _:
            most_kw = kw if kw > 0 else -numbers["kw"]
    if not most_kw > 0:
        return None
    return StaticGenerator(name, bus, most_kw, kvar * most_kw / kw if kw > 0 else 0.0, max(kw, 0.0) / most_kw)


def _storage(name: str, converter: Converter, kw: float, kvar: float) -> Storage | None:
    numbers = converter.numbers
    energy_kwh, most_kw = numbers["kwhrated"], max(numbers["kwrated"], abs(kw))
    efficiency = math.sqrt(max(numbers["%effcharge"] * numbers["%effdischarge"], 0)) / 100
    if not (energy_kwh > 0 and most_kw > 0 and 0 <= numbers["%reserve"] < 100):
        return None
    return Storage(
        name=name,
        bus=converter.bus,
        kw=kw + 0.0,
        kvar=kvar + 0.0,
        p_max_kw=most_kw,
        q_max_kvar=_most_kvar(numbers["kva"], most_kw, kvar),
        energy_kwh=energy_kwh,
        min_kwh=energy_kwh * numbers["%reserve"] / 100,
        charge_share=numbers["%stored"] / 100,
        efficiency=efficiency if 0.01 <= efficiency <= 1 else None,
        simplified=("idling losses are not modelled",),
    )


def _most_kvar(rated_kva: float, most_kw: float, kvar: float) -> float:
    """Return what it can give beside its full power, and at least what it gives now."""
    return max(_round(math.sqrt(max(rated_kva * rated_kva - most_kw * most_kw, 0))), abs(kvar))


def _round(power: float) -> float:
    """A solved power ends in noise, which must not reach the scenario's fingerprint."""
    return round(float(f"{power:.6g}"), 3)


def _shares(load: Converter) -> Sequence[float]:
    model, numbers = int(load.numbers["model"]), load.numbers
    if model == _ZIPV and len(load.zipv) >= 6:
        return load.zipv[0], load.zipv[1], load.zipv[3], load.zipv[4]
    if model == _EXPONENTIAL:
        return numbers["cvrwatts"] / 2, 0, numbers["cvrvars"] / 2, 0  # These have its slopes at 1 pu.
    return _ZIP_BY_MODEL.get(model, (0, 0, 0, 0))
