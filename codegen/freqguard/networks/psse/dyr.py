"""A dyr file's models, by ANDES's table of their parameters, each joined to its own unit."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from freqguard.networks.account import Account, Replacement
from freqguard.networks.names import listed
from freqguard.networks.psse.records import Record, lines_of

# PSS/E's order, where ANDES's table has another.
_ORDERS = {
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    "ESAC1A": "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    "AC8B": "TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2",
}
# Groups of models that others refer to, each after those that it refers to itself.
_FIRST = ("SynGen", "RenGen", "Exciter", "RenExciter", "RenGovernor", "RenAerodynamics", "RenPitch")
_MACHINES = _FIRST[:2]
_TEXT = ("ID", "ID2", "CKTID", "model", "dev")

_Unit = dict[str, Any]  # the index of its device in each of ANDES's groups


def add_dynamics(system: Any, text: str, file: str, account: Account) -> None:
    units: dict[tuple[int, str], _Unit] = {
        (kind.bus.v[n], str(kind.subidx.v[n])): {"StaticGen": kind.idx.v[n]}
        for kind in system.StaticGen.models.values()
        for n in range(kind.n)
    }
    unused: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    known = []
    for model, record in _records(text, file):
        if model in _rules():
            known.append((model, _with_names(model, record)))
        else:
            unused["ANDES lacks the model"][model].append(record)
    latest = {_role(system, *pair): pair[1] for pair in known}
    replaced: dict[str, list[str]] = defaultdict(list)
    for model, record in _in_order(system, known):
        links = _links(system, model, record, units)
        if latest[_role(system, model, record)] is not record:
            unused["a later record takes their place"][model].append(record)
        elif links is None:
            unused["what they belong to is not there"][model].append(record)
        else:
            destination = _rules()[model]["destination"]
            index = system.add(destination, _parameters(model, record, links))
            if "ID" in record.names:
                units[_key(record)][_group(system, model)] = index
            if destination != model:
                replaced[model].append(record.text("BUS"))

    for cause, models in reversed(unused.items()):
        account.notes.insert(
            0,
            f"Not used from the dyr file, since {cause}: "
            f"{'; '.join(_places(*pair) for pair in models.items())}.",
        )
    for model, buses in replaced.items():
        rule = _rules()[model]
        kept = tuple(name for name in rule["inputs"] if name in rule["outputs"].values())
        is_governor = _group(system, model) == "TurbineGov"
        at = tuple(dict.fromkeys(buses))
        account.replaced.append(Replacement(model, rule["destination"], at, is_governor, kept))
    running = {
        (str(bus), name)
        for (bus, name), unit in units.items()
        if system.StaticGen.get("u", unit["StaticGen"]) and "SynGen" not in unit
    }
    for model, records in unused["ANDES lacks the model"].items():
        lost = [each for each in records if (each.fields[0], each.fields[1].upper()) in running]
        if lost and model.startswith("GEN"):
            account.differences.append(
                f"ANDES lacks the machine model of {_places(model, lost)}, whose inertia and "
                "controls are therefore left out; use GENROU, GENSAL or GENCLS"
            )


def _records(text: str, file: str) -> Iterator[tuple[str, Record]]:
    """Each model's name, and its record without that."""
    first: Record | None = None
    fields: list[str] = []
    for line in lines_of(text, file):
        if line.fields:
            first = first or line
            fields += filter(None, line.fields)
        if line.has_slash and first:
            if len(fields) < 3:
                raise first.error("a record starts with a bus, a model's name in quotes and an ID")
            model = fields.pop(1)
            if model.upper().startswith("USR") and len(fields) > 2:
                model = f"user model {fields[2]}"
            spelt = {name.upper(): name for name in _rules()}
            yield spelt.get(model.upper(), model.upper()), replace(first, fields=tuple(fields))
            first, fields = None, []
    if first:
        raise first.error("this record does not end with a slash, so the file may be cut short")


def _with_names(model: str, record: Record) -> Record:
    names = _rules()[model]["inputs"]
    if len(record.fields) != len(names):
        raise record.error(
            f"{model[:40]} takes {len(names) - 2} values after its ID, but this record has "
            f"{len(record.fields) - 2} before its slash"
        )
    return record.named(" ".join(names))


def _key(record: Record, bus: str = "BUS", unit: str = "ID") -> tuple[int, str]:
    return record.integer(bus), record.text(unit).upper()


def _group(system: Any, model: str) -> str:
    return str(system.models[_rules()[model]["destination"]].group)


def _role(system: Any, model: str, record: Record) -> object:
    """A unit has one machine, one governor, and so on."""
    if "ID" not in record.names:
        return record
    group = _group(system, model)
    return _key(record), _MACHINES if group in _MACHINES else group


def _in_order(system: Any, known: list[tuple[str, Record]]) -> list[tuple[str, Record]]:
    """Within a group in ANDES's own order, which numbers the machines."""
    from andes.io.psse import sort_psse_models

    theirs = {model: n for n, model in enumerate(sort_psse_models(_rules(), system))}
    groups = {group: n for n, group in enumerate(_FIRST)}
    return sorted(
        known,
        key=lambda pair: (groups.get(_group(system, pair[0]), len(groups)), theirs.get(pair[0], 0)),
    )


def _links(
    system: Any, model: str, record: Record, units: dict[tuple[int, str], _Unit]
) -> dict[str, Any] | None:
    """The devices that the record refers to, and the values it takes from them."""
    rule, links = _rules()[model], {}
    for name, wanted in rule.get("find", {}).items():
        (group,) = wanted
        if group == "Line":
            ends = [[record.integer(end)] for end in ("BUS1", "BUS2")]
            links[name] = system.Line.find_idx(
                ("bus1", "bus2"), ends, allow_none=True, default=None
            )[0]
        elif name == "syn2":
            links[name] = units.get(_key(record, "BUS2", "ID2"), {}).get(group)
        elif (index := units.get(_key(record), {}).get(group)) is None:
            return None
        else:
            links[name] = index
    for name, wanted in rule.get("get", {}).items():
        ((owner, where),) = wanted.items()
        index = links.get(where["idx"]) or record.integer(where["idx"])
        links[name] = float(getattr(system, owner).get(where["src"], index))
    return links


def _parameters(model: str, record: Record, links: dict[str, Any]) -> dict[str, Any]:
    def value(name: str) -> Any:
        if name in _TEXT:
            return int(text) if (text := record.text(name)).isdecimal() else text
        return record.integer(name) if name.upper().startswith("BUS") else record.number(name)

    given = {name: value(name) for name in record.names} | links
    values = {}
    for name, source in _rules()[model]["outputs"].items():
        # After a semicolon the table has Python code, which is not run.
        source, _, formula = source.partition(";")
        source = source.rpartition(".")[2]
        if source not in given:
            name, source = source, name  # one entry of the table is the wrong way round
        if not formula:
            values[name] = given[source]
        elif name == "M":
            values[name] = 2 * given[source]
        elif name.startswith("busr"):
            values[name] = given[source] or None
        elif name == "PLflag":
            values[name] = 1
        else:
            raise record.error(f"this version of ANDES reads {model} in a way that is not known")
    return values


def _places(model: str, records: list[Record]) -> str:
    buses = list(dict.fromkeys(record.fields[0] for record in records))
    where = f"line {records[0].line}" if len(records) == 1 else f"{len(records)} records"
    return f"{listed([model])} at bus {listed(buses)} ({where})"


@cache
def _rules() -> dict[str, Any]:
    import yaml  # it comes with ANDES

    rules = yaml.safe_load(files("andes.io").joinpath("psse-dyr.yaml").read_bytes())
    for model, order in _ORDERS.items():
        rules[model]["inputs"] = ["BUS", "ID", *order.split()]
    if rules["SCRX"]["destination"] == "SEXS":
        rules["SCRX"]["outputs"] = rules["SEXS"]["outputs"]  # ANDES would keep none of the six
    return rules
