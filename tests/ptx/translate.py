"""Turns a module of PTX into C++ for warp.h: one function for each basic block, which runs it for some lanes of a
warp."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from tests.ptx.instructions import Statement
from tests.ptx.parse import Label, Variable, operands_of, parse

_SPECIAL = {"%laneid": "Word(lane)", "%tid.x": "Word(warp.first_thread + lane)", "WARP_SZ": "32ull", "_": "unused"}
_SPECIAL |= {"%ntid.x": "grid.threads", "%ctaid.x": "grid.block", "%nctaid.x": "grid.blocks"}
_SPECIAL |= {
    f"%{'n' * total}{name}.{axis}": f"{total}ull" for total in (0, 1) for name in ("tid", "ctaid") for axis in "yz"
}
_REGISTER = re.compile(r"\bR\d+\b")


@dataclass
class _Block:
    lines: list[str] = field(default_factory=list)
    instructions: int = 0
    float64: int = 0
    jump: str | None = None
    """Where a lane goes next, if not simply on."""


class _Module:
    def __init__(self, ptx):
        variables, functions = parse(ptx)
        self.functions = {function.name: function for function in functions}
        self.addresses, self.tables, self.sizes = {}, [], Counter()
        self.registers, self.labels, self.blocks = {}, {}, []
        for variable in variables:
            self.declare(variable)
        for function in functions:
            for number, variable in enumerate(function.results + function.parameters):
                if function.is_kernel:
                    self.addresses[variable.name] = f"Word(grid.arguments[{number}])"
                else:
                    self.declare(variable, function.name)
        # The lane with the least block number runs first, so a called function must come before its callers.
        for function in sorted(functions, key=lambda function: function.is_kernel):
            self.add_function(function)

    def declare(self, variable, owner=None):
        if variable.space in ("global", "const"):
            name, values = f"table{len(self.tables)}", ", ".join(self.word("", value) for value in variable.values)
            self.tables.append(f"alignas(16) static u{variable.item_bits} {name}[{variable.count}] = {{{values}}};")
            self.addresses[variable.name] = f"Word({name})"
            return
        space = "shared" if variable.space == "shared" else "local"
        address = f"{self.sizes[space]}ull" if space == "shared" else f"Word(own.local + {self.sizes[space]})"
        self.addresses[variable.name], self.addresses[owner, variable.name] = address, address
        self.sizes[space] += -(-variable.size // 16) * 16

    def word(self, function, operand):
        if operand.startswith("!"):
            return f"Word(!{self.word(function, operand[1:])})"
        if re.fullmatch(r"0[fFdD][0-9a-fA-F]{8,16}", operand):
            return f"0x{operand[2:]}ull"
        if re.fullmatch(r"-?\d\w*", operand):
            return f"{int(operand.rstrip('U'), 0) % 2**64}ull"
        if "+" in operand:
            return f"({' + '.join(self.word(function, part.strip()) for part in operand.split('+'))})"
        known = _SPECIAL.get(operand) or self.addresses.get((function, operand)) or self.addresses.get(operand)
        return known or self.registers.setdefault((function, operand), f"R{len(self.registers)}")

    def start_block(self, *lines):
        self.blocks.append(_Block(list(lines)))

    def add_function(self, function):
        self.labels[function.name] = len(self.blocks)
        self.start_block()
        for item in function.body:
            if isinstance(item, Variable):
                self.declare(item, function.name)
            elif isinstance(item, Label):
                if self.blocks[-1].lines or self.blocks[-1].instructions:
                    self.start_block()
                self.labels[f"{function.name}/{item.name}"] = len(self.blocks) - 1
            else:
                try:
                    self.add_instruction(function, item)
                except Exception as error:
                    raise NotImplementedError(f"cannot translate {item}") from error
        self.blocks[-1].jump = "kFinished"

    def add_instruction(self, function, instruction):
        block, word, opcode, operands = (
            self.blocks[-1],
            partial(self.word, function.name),
            instruction.opcode,
            instruction.operands,
        )
        guard, following = instruction.guard and word(instruction.guard), len(self.blocks)
        block.instructions += 1
        block.float64 += "f64" in instruction.types and opcode not in ("mov", "ld", "st", "selp")
        lines = []
        if opcode == "bra":
            block.jump = f"@{function.name}/{operands[0]}@"
        elif opcode in ("ret", "exit"):
            block.jump = "kFinished" if function.is_kernel or opcode == "exit" else word("%return")
        elif opcode == "trap" or (opcode == "call" and not self.functions.keys() & set(operands)):
            block.jump = 'fail("a trap, or a failed assertion")'
        elif opcode == "call":
            assert not guard
            lines = self.add_call(block, word, operands)
        elif opcode in ("bar", "barrier") and not instruction.which("warp"):
            assert not instruction.which("red")
            block.jump = f"kAtBarrier + {following}"
        elif opcode in ("bar", "shfl", "vote"):
            assert not guard
            lines = _add_exchange(block, word, instruction)
            block.jump = f"kAtExchange + {following}"
        elif opcode not in ("membar", "fence"):
            code = Statement(instruction, word).code()
            block.lines.append(f"if ({guard}) {{ {code} }}" if guard else code)
        if block.jump:
            block.jump = f"{guard} ? {block.jump} : {following}" if guard else block.jump
            self.start_block(*lines)

    def add_call(self, block, word, operands):
        """No function calls itself, so each has one place for its parameters and one for its way back."""
        place, called = next((k, self.functions[name]) for k, name in enumerate(operands) if name in self.functions)
        results, arguments = (
            operands_of("".join(side).strip("()")) for side in (operands[:place], operands[place + 1 :])
        )
        own = partial(self.word, called.name)
        for parameter, argument in zip(called.parameters, arguments, strict=True):
            block.lines.append(f"copy({own(parameter.name)}, {word(argument)}, {parameter.size});")
        block.lines.append(f"{own('%return')} = {len(self.blocks)};")
        block.jump = f"@{called.name}@"
        pairs = zip(results, called.results, strict=False)
        return [f"copy({word(result)}, {own(returned.name)}, {returned.size});" for result, returned in pairs]

    def kept_registers(self):
        """Those that outlive a block. The others can be the host's own registers."""
        uses = Counter(name for block in self.blocks for name in set(_REGISTER.findall(f"{block.lines} {block.jump}")))
        kept = {name for name, blocks in uses.items() if blocks > 1}
        return {name: f"own.registers[{number}]" for number, name in enumerate(sorted(kept))}

    def source(self):
        kept = self.kept_registers()
        parts = [
            *self.tables,
            f"struct Thread {{ alignas(16) u8 local[{self.sizes['local'] + 16}]; Word registers[{len(kept) + 1}]; }};",
        ]
        parts += [self.block_source(number, block, kept) for number, block in enumerate(self.blocks)]
        parts.append(f"static const Step steps[] = {{{', '.join(f'block{k}' for k in range(len(self.blocks)))}}};")
        for name in (name for name, function in self.functions.items() if function.is_kernel):
            run = f"run_grid(launch, steps, {self.labels[name]}, sizeof(Thread), {self.sizes['shared']})"
            parts.append(f'extern "C" const char* launch_{name}(Grid* launch) {{ return {run}; }}')
        return '#include "warp.h"\n' + "\n".join(parts) + "\n"

    def block_source(self, number, block, kept):
        jump = re.sub(r"@(.*?)@", lambda label: str(self.labels[label[1]]), block.jump or str(number + 1))
        touches, body = count(), "\n    ".join([*block.lines, f"warp.next[lane] = {jump};"])
        body = re.sub("TOUCH", lambda _: str(next(touches)), body)
        names = ", ".join(["unused", *sorted(set(_REGISTER.findall(body)) - kept.keys())])
        body = _REGISTER.sub(lambda name: kept.get(name[0], name[0]), body)
        return f"""static void block{number}(Warp& warp, u32 lanes) {{
  for (u32 left = lanes; left; left &= left - 1) {{
    const int lane = __builtin_ctz(left);
    Thread& own = static_cast<Thread*>(warp.threads)[lane];
    Word {names};
    {body}
  }}
  count_block(lanes, {block.instructions}, {block.float64}, {next(touches)});
}}"""


def _add_exchange(block, word, instruction):
    """A lane offers its value, and waits for the others. Gives the lines with which it goes on."""
    operands = instruction.operands
    block.lines.append(f"warp.members[lane] = {word(operands[-1])};")
    if instruction.opcode == "shfl":
        mode, (target, _, in_range) = instruction.which("up", "down", "bfly", "idx"), operands[0].partition("|")
        block.lines.append(f"offer(warp, lane, Shuffle::{mode}, {', '.join(map(word, operands[1:4]))});")
        return [f"{word(target)} = warp.taken[lane];", f"{word(in_range or '_')} = warp.in_range[lane];"]
    if instruction.opcode == "bar":
        return []
    block.lines.append(f"warp.offered[lane] = {word(operands[1])};")
    votes = "warp.votes & warp.members[lane]"
    outcome = {"ballot": votes, "any": f"({votes}) != 0", "all": "!(~warp.votes & warp.voters & warp.members[lane])"}
    return [f"{word(operands[0])} = {outcome[instruction.which(*outcome)]};"]


def translate(ptx):
    return _Module(ptx).source()
