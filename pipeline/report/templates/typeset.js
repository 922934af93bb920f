// Numbers and formulas as an engineer writes them. Text only ever enters the page as text nodes.

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return made;
}

function showNumber(value, digits = 5) {
  const size = Math.abs(value);
  if (value === 0 || (size >= 1e-3 && size < 1e10)) {
    const rounding = size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
    return value.toLocaleString("en", { ...rounding, useGrouping: size >= 1e4 }).replace("-", "−");
  }
  const [mantissa, power] = value.toExponential(digits - 1).split("e");
  const raised = [...String(+power)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");
  return `${+mantissa} × 10${raised}`.replace("-", "−");
}

const INFIX = {
  OR: ["or", 1], AND: ["and", 2], "<": ["<", 3], "<=": ["≤", 3], ">": [">", 3], ">=": ["≥", 3], "=": ["=", 3],
  "<>": ["≠", 3], "+": ["+", 4], "-": ["−", 4], "*": ["×", 5],
};
const FUNCTION_NAMES = {
  LEAST: "min", GREATEST: "max", ASIN: "arcsin", ACOS: "arccos", ATAN: "arctan", LOG10: "log₁₀",
  NORMAL_CDF: "Φ", NORMAL_QUANTILE: "Φ⁻¹",
};

function listOf(items, separator) {
  return items.map((item, i) => [i ? separator : "", item]);
}

// A term is a number, a symbol, or [operation, arguments]. `leaf` gives what stands for a symbol.
function typeset(term, leaf, outer = 0) {
  if (typeof term === "number") return showNumber(term, 10);
  if (typeof term === "string") return leaf(term, outer);
  const [operation, args] = term;
  const part = (i, binding = 0) => typeset(args[i], leaf, binding);
  const bracketed = (own, parts) => (own < outer ? ["(", parts, ")"] : parts);
  if (operation in INFIX) {
    const [sign, own] = INFIX[operation];
    return bracketed(own, [part(0, own === 3 ? 4 : own), ` ${sign} `, part(1, own + 1)]);
  }
  switch (operation) {
    case "/": return bracketed(6, element("span", "fraction", element("span", "", part(0)), element("span", "", part(1))));
    case "NEG": return bracketed(4, ["−", part(0, 5)]);
    case "POWER": return bracketed(6.5, [part(0, 7), element("sup", "", part(1))]);
    case "NOT": return bracketed(2.5, ["not ", part(0, 4)]);
    case "FLOOR": return ["⌊", part(0), "⌋"];
    case "CEIL": return ["⌈", part(0), "⌉"];
    case "SQRT": return element("span", "root", part(0));
    case "ABS": return ["|", part(0), "|"];
    case "PI": return "π";
    case "IF": return element("span", "cases",
      element("span", "", part(1), element("b", "", " if "), part(0)),
      element("span", "", part(2), element("b", "", " otherwise")));
    default: return [`${FUNCTION_NAMES[operation] ?? operation.toLowerCase()}(`, listOf(args.map((_, i) => part(i)), ", "), ")"];
  }
}
