"""Draw the README's picture.

python examples/before_after.py docs/before-after.png
"""

import argparse

from PIL import Image

from pypsa_ward import demo_network, plot, ward_reduce

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("output", nargs="?", default="before-after.png")
output = parser.parse_args().output

network = demo_network()
before, after = plot.before_after(network, ward_reduce(network))
before.figure.set_size_inches(9, 7.4)
before.figure.savefig(output, dpi=90)
# A palette makes the file several times smaller.
Image.open(output).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(output)
