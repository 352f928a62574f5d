"""Throughput as a bar chart in SVG: medians, with a whisker from the slowest run to the fastest."""

from benchmarks.stream.report import READERS
from benchmarks.stream.throughput import OURS

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 190, 90, 64, 34


def throughput_svg(part: dict) -> str:
    rates, sizes = part["quotes_per_s"], part["sizes"]
    scale = (WIDTH - LEFT - RIGHT) / max(rate["max"] for rate in rates.values())
    height = TOP + ROW * len(READERS) + 12
    shapes = [
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        '<text x="16" y="26" font-size="16" font-weight="bold">Quotes a second, one worker on Apache Kafka</text>',
        f'<text x="16" y="46" fill="#555">{sizes["names"]:,} names, one JSON quote a record. '
        f"A whisker spans a reader's runs. {part['machine']['cores']} cores.</text>",
    ]
    for row, reader in enumerate(sorted(rates, key=lambda reader: rates[reader]["median"])):
        middle = TOP + ROW * row + ROW // 2
        median, low, high = (LEFT + scale * rates[reader][key] for key in ("median", "min", "max"))
        colour = "#1f6feb" if reader == OURS else "#d0d7de" if reader.startswith("bare") else "#8c959f"
        shapes += [
            f'<text x="{LEFT - 10}" y="{middle + 5}" text-anchor="end">{READERS[reader]}</text>',
            f'<rect x="{LEFT}" y="{middle - 11}" width="{max(median - LEFT, 1):.1f}" height="22" fill="{colour}"/>',
            f'<path d="M{low:.1f} {middle}H{high:.1f}" stroke="#24292f" stroke-width="1.5"/>',
            f'<text x="{high + 8:.1f}" y="{middle + 5}">{rates[reader]["median"]:,.0f}</text>',
        ]
    frame = f'viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" font-family="sans-serif" font-size="13" fill="#24292f"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', *shapes, "</svg>\n"])
