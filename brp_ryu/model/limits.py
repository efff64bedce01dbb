"""Fixed sizes that several layers rely on."""

# Shares of a stream are whole 256ths: Open vSwitch honours SELECT weights no finer than that.
LANES = 256
