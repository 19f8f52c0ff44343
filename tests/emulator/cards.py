"""Some GPUs, from NVIDIA's data sheets."""

from sweep._backends.card import Card


def _card(name, capability, processors, megahertz, ratio):
    attributes = {"MultiProcessorCount": processors, "ClockRate": 1000 * megahertz}
    return Card(name, capability, attributes | {"SingleToDoublePrecisionPerfRatio": ratio})


A100 = _card("A100", 80, 108, 1410, 2)
T4 = _card("T4", 75, 40, 1590, 32)
