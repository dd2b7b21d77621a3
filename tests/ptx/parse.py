"""Reads the part of PTX that NVRTC writes: variables, and functions of labels, declarations and instructions."""

import re
from dataclasses import dataclass, field

_TYPE = re.compile(r"[usbf](8|16|32|64)|pred")
_VARIABLE = re.compile(
    r"\.(shared|global|const|local|param)\b.*?\.[usbf](\d+) (?:\.\w+ (?:\d+ )?)*([\w$]+)(?:\[(\d*)\])?(?: ?= ?(.*))?"
)
_HEAD = re.compile(r"\.(entry|func) ?(?:\((.*?)\))? ?([\w$]+) ?(?:\((.*?)\))?")
_STATEMENT = re.compile(r"\s*([{}]|[\w$]+:(?!:)|[^;]+;)")


@dataclass
class Variable:
    space: str
    name: str
    item_bits: int
    count: int
    values: list[str]

    @property
    def size(self):
        return self.item_bits // 8 * self.count

    @classmethod
    def of(cls, text):
        space, bits, name, count, values = _VARIABLE.search(text).groups()
        return cls(space, name, int(bits), int(count or 1), operands_of((values or "").strip("{} ")))


@dataclass
class Label:
    name: str


@dataclass
class Instruction:
    guard: str | None
    opcode: str
    modifiers: list[str]
    operands: list[str]

    @property
    def types(self):
        return [word for word in self.modifiers if _TYPE.fullmatch(word)]

    def which(self, *words):
        """The first of those modifiers that it has."""
        return next((word for word in self.modifiers if word in words), None)


@dataclass
class Function:
    name: str
    is_kernel: bool
    results: list[Variable]
    parameters: list[Variable]
    body: list[Variable | Label | Instruction] = field(default_factory=list)


def operands_of(text):
    """Splits at the commas that are outside brackets."""
    return [part.strip() for part in re.findall(r"(?:[{(\[].*?[})\]]|[^,])+", text) if part.strip()]


def parse(ptx):
    """The module's variables, and the functions that it defines."""
    text = " ".join(
        re.sub(r"//.*|^\s*\.(version|target|address_size|loc|file)\b.*", "", ptx, flags=re.MULTILINE).split()
    )
    variables, functions, place = [], [], 0
    while item := re.compile(r"\s*([^;{=]*(?:=[^;]*)?)([;{])").match(text, place):
        place, head = item.end(), _HEAD.search(item[1])
        if head is None:
            variables.append(Variable.of(item[1]))
        elif item[2] == "{":
            results, parameters = ([Variable.of(part) for part in operands_of(head[k] or "")] for k in (2, 4))
            functions.append(Function(head[3], head[1] == "entry", results, parameters))
            place = _read_body(text, place, functions[-1].body)
    return variables, functions


def _read_body(text, place, body):
    depth = 1
    while depth:
        match = _STATEMENT.match(text, place)
        place, statement = match.end(), match[1]
        if statement in ("{", "}"):
            depth += 1 if statement == "{" else -1
        elif statement.endswith(":"):
            body.append(Label(statement[:-1]))
        elif statement.startswith((".shared", ".local", ".param")):
            body.append(Variable.of(statement[:-1]))
        elif not statement.startswith("."):  # registers need no declaration here
            guard, name, operands = re.fullmatch(r"(?:@(\S+) )?([\w.:]+) ?(.*);", statement).groups()
            opcode, *modifiers = name.split(".")
            body.append(Instruction(guard, opcode, modifiers, operands_of(operands)))
    return place
