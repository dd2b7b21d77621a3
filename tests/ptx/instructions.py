"""One C++ statement for each PTX instruction that stays within its thread. Its operands are words of 64 raw bits."""

from tests.ptx.parse import operands_of

_OF_ANY = {"add": "{0} + {1}", "sub": "{0} - {1}", "neg": "-{0}"}
_OF_FLOATS = _OF_ANY | {
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "rcp": "1 / {0}",
    "fma": "std::fma({0}, {1}, {2})",
    "abs": "std::fabs({0})",
    "min": "std::fmin({0}, {1})",
    "max": "std::fmax({0}, {1})",
    "sqrt": "std::sqrt({0})",
    "rsqrt": "1 / std::sqrt({0})",
    "ex2": "std::exp2({0})",
    "lg2": "std::log2({0})",
    "copysign": "std::copysign({1}, {0})",
}
_OF_INTEGERS = _OF_ANY | {
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : -1",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} < {1} ? {1} : {0}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "~{0}",
    "shl": "shift_left({0}, {1})",
    "shr": "shift_right({0}, {1})",
    "popc": "__builtin_popcountll({0})",
    "clz": "leading_zeros({0})",
    "brev": "reversed_bits({0})",
    "bfe": "extract_bits({0}, {1}, {2})",
    "bfi": "insert_bits({0}, {1}, {2}, {3})",
    "prmt": "permute_bytes({0}, {1}, {2})",
}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_RELATIONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_UPDATES = _OF_INTEGERS | {"exch": "{1}", "cas": "{0} == {1} ? {2} : {0}"}


def bits_in(kind):
    return 8 if kind == "pred" else int(kind[1:])


class Statement:
    """`word(operand)` gives the C++ for a register, a number, or a variable's address."""

    def __init__(self, instruction, word):
        self.instruction, self.word, self.operands = instruction, word, instruction.operands
        self.kind = instruction.types[-1]

    def code(self):
        special = getattr(self, f"_{self.instruction.opcode}", None)
        if special and not (self.instruction.opcode == "mul" and self.kind[0] == "f"):
            return special()
        formulas = (
            _OF_FLOATS if self.kind[0] == "f" else _OF_INTEGERS | ({"not": "!{0}"} if self.kind == "pred" else {})
        )
        assert not self.instruction.which("cc"), "no carry flag is kept"
        if rounding := self.instruction.which("rm", "rp", "rz"):
            assert self.kind == "f32"
            wide = [f"f64({value})" for value in self.sources()]
            return self.result(f"narrow_{rounding}({formulas[self.instruction.opcode].format(*wide)})")
        return self.result(formulas[self.instruction.opcode].format(*self.sources()))

    def value(self, operand, kind=None):
        value = f"as<{kind or self.kind}>({self.word(operand)})"
        return f"flushed({value})" if self.instruction.which("ftz") else value

    def sources(self):
        return [self.value(operand) for operand in self.operands[1:]]

    def result(self, value, kind=None):
        kind = kind or self.kind
        value = f"std::fmin(1, std::fmax(0, {value}))" if self.instruction.which("sat") and kind[0] == "f" else value
        value = f"flushed({kind}({value}))" if self.instruction.which("ftz") else f"{kind}({value})"
        return f"{self.word(self.operands[0])} = word_of({value});"

    def address(self, operand, size):
        address = " + ".join(self.word(part.strip()) for part in operand[1:-1].split("+"))
        if self.instruction.which("param"):
            return address
        if self.instruction.which("shared"):
            return f"aligned(Word(shared_memory) + u32({address}), {size})"
        return f"touch(TOUCH, lane, aligned({address}, {size}), {size})"

    def _transfer(self, registers, place, each):
        registers, size = operands_of(registers.strip("{}")), bits_in(self.kind) // 8
        kind = self.kind if self.kind[0] == "s" else f"u{8 * size}"
        moves = " ".join(each.format(k=k, register=self.word(register)) for k, register in enumerate(registers))
        return f"{{ auto at = ({kind}*)({self.address(place, size * len(registers))}); {moves} }}"

    def _ld(self):
        return self._transfer(*self.operands[:2], "{register} = at[{k}];")

    def _st(self):
        return self._transfer(self.operands[1], self.operands[0], "at[{k}] = {register};")

    def _atom(self):
        update = _UPDATES[self.instruction.which(*_UPDATES)].format("old", *map(self.value, self.operands[2:]))
        at = f"({self.kind}*)({self.address(self.operands[1], bits_in(self.kind) // 8)})"
        return f"{{ auto at = {at}; auto old = *at; count_atomic(at); *at = {update}; {self.result('old')} }}"

    def _red(self):
        self.operands = ["_", *self.operands]
        return self._atom()

    def _cvta(self):
        """Only shared memory has addresses of its own."""
        base = " - Word(shared_memory)" if self.instruction.which("to") else " + Word(shared_memory)"
        return self.result(self.word(self.operands[1]) + base * bool(self.instruction.which("shared")))

    def _mov(self):
        """It may pack several registers into one, or the reverse."""
        targets, sources = (operands_of(operand.strip("{}")) for operand in self.operands)
        given, taken = (bits_in(self.kind) // len(side) for side in (sources, targets))
        whole = " | ".join(f"Word(u{given}({self.word(source)})) << {given * k}" for k, source in enumerate(sources))
        if self.kind == "pred":
            whole += " & 1"
        parts = " ".join(f"{self.word(target)} = u{taken}(whole >> {taken * k});" for k, target in enumerate(targets))
        return f"{{ Word whole = {whole}; {parts} }}"

    def _selp(self):
        target, yes, no, choice = map(self.word, self.operands)
        return f"{target} = {choice} ? {yes} : {no};"

    def _cvt(self):
        target, source = self.instruction.types
        value = self.value(self.operands[1], source)
        if whole := self.instruction.which(*_TO_WHOLE):
            value = f"std::{_TO_WHOLE[whole]}({value})"
        if rounding := self.instruction.which("rm", "rp", "rz"):
            assert target == "f32"
            value = f"narrow_{rounding}({value})"
        is_saturated = target[0] != "f" and (source[0] == "f" or self.instruction.which("sat"))
        return self.result(f"saturated<{target}>({value})" if is_saturated else value, target)

    def _comparison(self):
        relation, (a, b) = self.instruction.modifiers[0], self.sources()[:2]
        if relation in ("nan", "num"):
            holds = f"!std::isunordered({a}, {b})" if relation == "num" else f"std::isunordered({a}, {b})"
        else:
            holds = f"{a} {_RELATIONS[relation[:2]]} {b}"
            if self.kind[0] == "f":
                holds = f"std::isunordered({a}, {b}) ? {int(relation[2:] == 'u')} : {holds}"
        if joining := self.instruction.which("and", "or", "xor"):
            return _OF_INTEGERS[joining].format(f"({holds})", self.word(self.operands[3]))
        return holds

    def _setp(self):
        return self.result(self._comparison(), "pred")

    def _set(self):
        kind = self.instruction.types[0]
        return self.result(f"({self._comparison()}) ? {1 if kind[0] == 'f' else -1} : 0", kind)

    def _testp(self):
        test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[self.instruction.modifiers[0]]
        return self.result(f"std::{test}({self.sources()[0]})", "pred")

    def _mul(self):
        (a, b), width = self.sources()[:2], bits_in(self.kind)
        wide = f"{self.kind[0]}{2 * width}"
        kind = wide if self.instruction.which("wide") else self.kind
        product = f"u64({a}) * u64({b})" if self.instruction.which("lo") else f"{wide}({a}) * {b}"
        product = f"({product} >> {width})" if self.instruction.which("hi") else product
        return self.result(" + ".join([product, *(self.value(addend, kind) for addend in self.operands[3:])]), kind)

    _mad = _mul

    def _shf(self):
        low, high, count = self.sources()
        count = f"({count} & 31)" if self.instruction.which("wrap") else f"({count} < 32 ? {count} : 32)"
        pair = f"(u64({high}) << 32 | {low})"
        return self.result(f"{pair} << {count} >> 32" if self.instruction.which("l") else f"{pair} >> {count}")
