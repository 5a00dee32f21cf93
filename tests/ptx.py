"""PTX as C++ for the host, for the instructions that our kernels compile to.

Each register is 64 bits, and each instruction reads and writes it as its own type. A launch runs
its threads one after another. An instruction that is not known here is an error.
"""

import re

_PRELUDE = """
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
using u8 = uint8_t; using u16 = uint16_t; using u32 = uint32_t; using u64 = uint64_t;
using s8 = int8_t; using s16 = int16_t; using s32 = int32_t; using s64 = int64_t;
using u128 = unsigned __int128; using s128 = __int128; using f32 = float; using pred = bool;
template <class T> inline T as(u64 x) { return (T)x; }
template <> inline f32 as<f32>(u64 x) { f32 f; memcpy(&f, &x, 4); return f; }
template <class T> inline u64 bits(T x) { return (u64)x; }
inline u64 bits(f32 f) { u32 x; memcpy(&x, &f, 4); return x; }
inline f32 flushed(f32 f) { return std::fpclassify(f) == FP_SUBNORMAL ? std::copysign(0.f, f) : f; }
template <class T> inline T saturated(f32 f) {
  const long double low = std::numeric_limits<T>::min(), high = std::numeric_limits<T>::max();
  return f != f ? 0 : (T)std::clamp<long double>(f, low, high);
}
static thread_local u64 tid, ntid, ctaid, cycles, tick;
"""
_SPECIAL = {
    "%tid.x": "tid",
    "%ntid.x": "ntid",
    "%ctaid.x": "ctaid",
    "%clock64": "(cycles += tick)",
}
_SAME_TYPE = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "mad": "{0} * {1} + {2}",
    "div": "{0} / {1}", "rem": "{0} % {1}", "and": "{0} & {1}", "or": "{0} | {1}",
    "xor": "{0} ^ {1}", "neg": "-{0}", "abs": "std::abs({0})", "sqrt": "std::sqrt({0})",
    "rcp": "1 / {0}", "min": "std::min({0}, {1})", "max": "std::max({0}, {1})",
    "clz": "{0} ? __builtin_clz({0}) : 32",
}  # fmt: skip
_COMPARE = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


def _operand(text):
    if text.startswith("["):
        return "(" + " + ".join(map(_operand, text[1:-1].split("+"))) + ")"
    if re.fullmatch(r"0f[0-9A-F]{8}", text):
        return f"0x{text[2:]}u"
    if re.fullmatch(r"-?\d+U?", text):
        return f"{int(text.rstrip('U')) % 2**64}ull"
    return _SPECIAL.get(text) or text.replace("%", "r_")


def _instruction(name, operands):
    operation, *marks = name.split(".")
    types = [m.replace("b", "u") for m in marks if re.fullmatch(r"[usbf]\d+|pred", m)]
    kind, target = (types or [None])[-1], (operands or [None])[0]

    def read(text, kind=kind):
        value = f"as<{kind}>({_operand(text)})"
        return f"flushed({value})" if kind == "f32" and "ftz" in marks else value

    def write(value, kind=kind, target=target):
        value = f"flushed({value})" if kind == "f32" and "ftz" in marks else f"({kind})({value})"
        return "" if target == "_" else f"{_operand(target)} = bits({value});"

    def listed(text):
        return [part.strip() for part in text.strip("{}").split(",")]

    sources = [read(text) for text in operands[1:]]
    width = int(kind[1:]) if kind not in (None, "pred") else 1
    if operation in ("ret", "bra"):
        return "return;" if operation == "ret" else f"goto {target};"
    if operation == "ld":
        cells = enumerate(listed(target))
        loads = (write(f"from[{i}]", target=register) for i, register in cells)
        return f"auto* from = ({kind}*){_operand(operands[1])};" + "".join(loads)
    if operation == "st":
        cells = enumerate(listed(operands[1]))
        return "".join(f"(({kind}*){_operand(target)})[{i}] = {read(r)};" for i, r in cells)
    if operation == "atom" and "add" in marks:
        return write(f"__atomic_fetch_add(({kind}*){_operand(operands[1])}, {sources[1]}, 0)")
    if operation == "mov" and "{" in "".join(operands):
        parts = listed(target if "{" in target else operands[1])
        part, shifts = f"u{width // len(parts)}", range(0, width, width // len(parts))
        if "{" in target:
            pairs = zip(parts, shifts, strict=True)
            return "".join(write(f"{sources[0]} >> {n}", part, to) for to, n in pairs)
        return write(
            " | ".join(f"(u64){read(r, part)} << {n}" for r, n in zip(parts, shifts, strict=True))
        )
    if operation in ("mov", "cvta"):
        return write(sources[0])
    if operation == "cvt" and (kind != "f32" or ("rzi" in marks and types[0] != "f32")):
        return write(
            f"saturated<{types[0]}>({sources[0]})" if kind == "f32" else sources[0], types[0]
        )
    if operation == "cvt" and marks == ["ftz", "f32", "f32"]:
        return write(sources[0])
    if operation == "selp":
        return write(f"{read(operands[3], 'pred')} ? {sources[0]} : {sources[1]}")
    if operation == "setp" and marks[0] in ("num", "nan"):
        return write(f"std::isunordered({', '.join(sources)}) == {int(marks[0] == 'nan')}", "pred")
    if operation == "setp" and len(operands) == 3 and marks[0][:2] in _COMPARE:
        a, b = sources
        unordered, holds = f"({a} != {a} || {b} != {b})", f"{a} {_COMPARE[marks[0][:2]]} {b}"
        return write(f"{unordered} ? {int(marks[0].endswith('u'))} : {holds}", "pred")
    if operation in ("mul", "mad") and {"wide", "hi"} & set(marks):
        double = f"{kind[0]}{2 * width}"
        product = f"({double}){sources[0]} * {sources[1]}"
        result, product = (
            (double, product) if "wide" in marks else (kind, f"({product} >> {width})")
        )
        return write(" + ".join([product, *(read(r, result) for r in operands[3:])]), result)
    if operation in ("shl", "shr"):
        by = f"std::min<u32>({read(operands[2], 'u32')}, {width})"
        return write(f"({kind[0]}128){sources[0]} {'<<' if operation == 'shl' else '>>'} {by}")
    if operation == "bfe" and kind[0] == "u":
        return write(f"{sources[0]} >> {sources[1]} & ((1ull << {sources[2]}) - 1)")
    if operation == "bfi":
        mask = f"(u64)((((u128)1 << {sources[3]}) - 1) << {sources[2]})"
        return write(f"({sources[1]} & ~{mask}) | ({sources[0]} << {sources[2]} & {mask})")
    if operation == "not":
        return write(("!" if kind == "pred" else "~") + sources[0])
    if operation in ("min", "max") and kind == "f32":
        return write(f"std::f{operation}({', '.join(sources)})")
    if operation in _SAME_TYPE:
        return write(_SAME_TYPE[operation].format(*sources))
    raise NotImplementedError(name)


def entries(ptx):
    """Each entry point's name, the bytes of its parameters, and its body."""
    ptx = re.sub(r"//.*", "", ptx)
    for name, head, body in re.findall(r"\.entry (\w+)\((.*?)\).*?\{(.*?)\n\}\n", ptx, re.DOTALL):
        yield name, [int(n) // 8 for n in re.findall(r"\.param \.[ubf](\d+)", head)], body


def as_cpp(ptx):
    lines = [_PRELUDE]
    for name, sizes, body in entries(ptx):
        lines.append(f"static void thread_of_{name}(void** given) {{")
        lines += [f"u64 {name}_param_{i} = (u64)given[{i}];" for i in range(len(sizes))]
        for depot, size in re.findall(r"\.local .*?(\w+)\[(\d+)\]", body):
            lines.append(f"alignas(16) char of{depot}[{size}]; u64 {depot} = (u64)of{depot};")
        registers = {*re.findall(r"%[\w.]+", body), *re.findall(r"\.reg \.\w+\s+(\w+);", body)}
        lines += [f"u64 {_operand(register)};" for register in sorted(registers - set(_SPECIAL))]
        for label, statement in re.findall(r"(\$\w+):|([^;\n]+);", body):
            if label or (statement := statement.strip("{} \t"))[0] == ".":
                lines.append(f"{label}:;" * bool(label))
                continue
            negated, guard, opcode, rest = re.fullmatch(
                r"(?:@(!?)(\S+) )?(\S+)\s*(.*)", statement
            ).groups()
            rest += "}" * (rest.count("{") - rest.count("}"))
            operands = [text.strip() for text in re.findall(r"\s*\{.*?\}|[^,]+", rest)]
            condition = f"if ({negated}{_operand(guard)}) " if guard else ""
            lines.append(f"{condition}{{ {_instruction(opcode, operands)} }}")
        lines.append(
            f'}}\nextern "C" void {name}(u32 blocks, u32 threads, void** given, u32 step) {{\n'
            "tick = step; ntid = threads;\n"
            "for (ctaid = blocks; ctaid--;) for (tid = 0; tid < threads; ++tid)\n"
            f"thread_of_{name}(given);\n}}"
        )
    return "\n".join(lines)
