"""Some GPUs, from NVIDIA's data sheets and the table of compute capabilities in the CUDA programming guide."""

from sweep._backends.card import Card


def _card(name, capability, processors, megahertz, ratio, blocks, kilobytes):
    attributes = {
        "MultiProcessorCount": processors,
        "ClockRate": 1000 * megahertz,
        "SingleToDoublePrecisionPerfRatio": ratio,
        "MaxBlocksPerMultiprocessor": blocks,
        "MaxRegistersPerMultiprocessor": 65536,
        "MaxSharedMemoryPerMultiprocessor": 1024 * kilobytes,
        "MaxSharedMemoryPerBlockOptin": 1024 * (kilobytes - (capability >= 80)),
    }
    return Card(name, capability, attributes)


CARDS = (
    A100 := _card("A100", 80, 108, 1410, 2, 32, 164),
    _card("H100 SXM", 90, 132, 1980, 2, 32, 228),
    _card("RTX 4090", 89, 128, 2520, 64, 24, 100),
    T4 := _card("T4", 75, 40, 1590, 32, 16, 64),
)
