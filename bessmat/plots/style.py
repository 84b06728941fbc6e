"""One colour for each model, in every figure."""

COLOURS = {
    "simulator": "0.15",
    "constant efficiency": "C7",
    "triangle": "C0",
    "stepwise": "C1",
    "fast-piecewise": "C2",
}
