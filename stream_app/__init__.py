"""cds-alarm: streaming credit early warning from CDS quotes."""

__version__ = "0.1.0"
